package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// help is a cobra command's --help, split at its headings.
type help struct {
	about    []string
	sections map[string][]string
}

func parseHelp(text string) help {
	h := help{sections: map[string][]string{}}
	heading := ""
	for line := range strings.SplitSeq(strings.TrimSpace(text), "\n") {
		switch {
		case slices.Contains([]string{"Usage:", "Aliases:", "Examples:", "Available Commands:", "Flags:", "Global Flags:"}, line):
			heading = strings.TrimSuffix(line, ":")
		case heading == "":
			h.about = append(h.about, line)
		case strings.HasPrefix(line, " "):
			h.sections[heading] = append(h.sections[heading], strings.TrimSpace(line))
		}
	}
	return h
}

// asker runs a program and returns what it prints.
type asker func(args ...string) (string, error)

// manualPage returns one page, in roff, for a program and all its commands.
func (r *release) manualPage(p program, ask asker) (string, error) {
	text, err := ask("--help")
	if err != nil {
		return "", err
	}
	root := parseHelp(text)
	if len(root.about) == 0 || len(root.sections["Flags"]) == 0 {
		return "", fmt.Errorf("%s --help has no description or no flags", p.name)
	}
	var page roff
	short, _, _ := strings.Cut(r.version, "+") // The rest would not fit in the footer.
	page.request(fmt.Sprintf(`TH %s %s %s "timed %s"`, strings.ToUpper(p.name), p.section, r.date.Format(time.DateOnly), short))
	page.request("nh", "ad l", "SH NAME")
	page.text(p.name + " - " + p.purpose)
	page.request("SH SYNOPSIS")
	page.lines(root.sections["Usage"])
	page.request("SH DESCRIPTION")
	page.paragraphs(root.about)
	page.request("SH OPTIONS")
	page.options(root.sections["Flags"])
	page.request("SH COMMANDS")
	if err := page.commands(nil, root, ask); err != nil {
		return "", err
	}
	if examples := root.sections["Examples"]; len(examples) > 0 {
		page.request("SH EXAMPLES")
		page.lines(examples)
	}
	page.request("SH FILES")
	page.item(configPath, "The service's settings. After an edit, run timeq reload or send SIGHUP.")
	page.item("/run/timed/timed.sock", "The socket that timeq asks.")
	page.item("/var/lib/timed", "What timed keeps between runs.")
	page.request(`SH "SEE ALSO"`)
	for _, other := range programs() {
		if other != p {
			page.request("BR " + other.name + " (" + other.section + "),")
		}
	}
	page.text("and the full manual in " + docDir + ".")
	return page.String(), nil
}

// roff is a manual page being written.
type roff struct{ strings.Builder }

func (page *roff) commands(path []string, parent help, ask asker) error {
	for _, line := range parent.sections["Available Commands"] {
		name := strings.Fields(line)[0]
		if name == "help" || name == "completion" {
			continue
		}
		command := append(slices.Clone(path), name)
		text, err := ask(append(command, "--help")...)
		if err != nil {
			return err
		}
		h := parseHelp(text)
		page.request("SS")
		page.text(strings.Join(h.sections["Usage"], " | "))
		page.paragraphs(h.about)
		page.options(slices.DeleteFunc(h.sections["Flags"], func(flag string) bool { return strings.HasPrefix(flag, "-h, --help ") }))
		if examples := h.sections["Examples"]; len(examples) > 0 {
			page.request("TP")
			page.text("For example:")
			page.lines(examples)
		}
		if err := page.commands(command, h, ask); err != nil {
			return err
		}
	}
	return nil
}

func (page *roff) request(requests ...string) {
	for _, request := range requests {
		page.WriteString("." + request + "\n")
	}
}

// text writes a line so that nothing in it is taken for markup.
func (page *roff) text(line string) {
	if strings.HasPrefix(line, ".") {
		page.WriteString(`\&`)
	}
	for _, c := range line {
		switch {
		case c == '-':
			page.WriteString(`\-`)
		case c > '~' || strings.ContainsRune("\\'`^~", c):
			fmt.Fprintf(page, `\[u%04X]`, c)
		default:
			page.WriteRune(c)
		}
	}
	page.WriteByte('\n')
}

func (page *roff) lines(lines []string) {
	for _, line := range lines {
		page.text(line)
		page.request("br")
	}
}

func (page *roff) paragraphs(lines []string) {
	for i, line := range lines {
		if line != "" {
			page.text(line)
		} else if i < len(lines)-1 {
			page.request("PP")
		}
	}
}

func (page *roff) item(term, meaning string) {
	page.request("TP", "B")
	page.text(term)
	page.text(meaning)
}

var option = regexp.MustCompile(`^(-.*?) {2,}(.*)$`)

func (page *roff) options(lines []string) {
	for _, line := range lines {
		if parts := option.FindStringSubmatch(line); parts != nil {
			page.item(parts[1], parts[2])
		} else {
			page.text(line)
		}
	}
}

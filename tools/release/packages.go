package main

import (
	"bytes"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"github.com/goreleaser/nfpm/v2"
	"github.com/goreleaser/nfpm/v2/deb"
	"github.com/goreleaser/nfpm/v2/files"
	"github.com/goreleaser/nfpm/v2/rpm"
)

const (
	configPath = "/etc/timed/timed.toml"
	docDir     = "/usr/share/doc/timed"
	summary    = "Network time daemon with an honest error bound"
)

// format is a kind of package, with what differs between the distributions that use it.
type format struct {
	name     string
	packager nfpm.Packager
	// scripts run after installing, before removing and after removing.
	scripts [3]string
	depends []string
	// displaces holds the virtual packages of which only one provider may be installed.
	displaces       []string
	zshDir, licence string
}

func formats() []format {
	return []format{{
		name: "deb", packager: deb.Default, scripts: [3]string{"postinst", "prerm", "postrm"},
		depends: []string{"systemd | systemd-sysusers", "init-system-helpers"}, displaces: []string{"time-daemon"},
		zshDir: "/usr/share/zsh/vendor-completions", licence: docDir + "/copyright",
	}, {
		name: "rpm", packager: rpm.DefaultRPM, scripts: [3]string{"post", "preun", "postun"},
		depends: []string{"systemd"},
		zshDir:  "/usr/share/zsh/site-functions", licence: "/usr/share/licenses/timed/LICENSE",
	}}
}

// stage copies the checkout's part of the packages to dir, so that all of them get
// the same files even if one is edited meanwhile.
func (r *release) stage(dir string) error {
	for _, folder := range []string{"deploy/package", "deploy/systemd", "docs"} {
		if err := os.CopyFS(filepath.Join(dir, folder), os.DirFS(filepath.Join(r.root, folder))); err != nil {
			return err
		}
	}
	for _, name := range []string{"LICENSE", "README.md"} {
		content, err := os.ReadFile(filepath.Join(r.root, name))
		if err != nil {
			return err
		}
		if err := writePublic(filepath.Join(dir, name), content); err != nil {
			return err
		}
	}
	return nil
}

// pack writes one package and returns its path.
func (r *release) pack(f format, arch, staged string) (string, error) {
	contents, err := r.contents(f, arch, staged)
	if err != nil {
		return "", err
	}
	script := func(i int) string { return filepath.Join(staged, "deploy", "package", f.name, f.scripts[i]) }
	info := nfpm.WithDefaults(&nfpm.Info{
		Name: "timed", Arch: arch, Version: r.version, Section: "net", Priority: "optional", License: "MIT",
		Maintainer: r.maintainer, MTime: r.date, DisableGlobbing: true,
		Description: summary + "\ntimed follows NTP servers, steers the system clock, serves time to a network\n" +
			"and exports Prometheus metrics. timeq asks it, or any NTP server, for the time.",
		Overridables: nfpm.Overridables{
			Contents: contents, Depends: f.depends, Recommends: []string{"ca-certificates", "tzdata"},
			Provides: f.displaces, Conflicts: f.displaces, Replaces: f.displaces,
			Scripts: nfpm.Scripts{PostInstall: script(0), PreRemove: script(1), PostRemove: script(2)},
			RPM:     nfpm.RPM{Summary: summary, BuildHost: "localhost", Requires: nfpm.RPMRequires{Post: f.depends}},
		},
	})
	file := filepath.Join(r.out, f.packager.ConventionalFileName(info))
	var content bytes.Buffer
	if err := f.packager.Package(info, &content); err != nil {
		return "", err
	}
	return file, writePublic(file, content.Bytes())
}

func (r *release) contents(f format, arch, staged string) (files.Contents, error) {
	var contents files.Contents
	add := func(kind, from, to string, mode fs.FileMode) {
		contents = append(contents, &files.Content{Type: kind, Source: from, Destination: to, FileInfo: &files.ContentFileInfo{Mode: mode, MTime: r.date}})
	}
	text := func(from, to string) { add(files.TypeFile, from, to, 0o644) }
	copyOf := func(name string) string { return filepath.Join(staged, filepath.FromSlash(name)) }

	for _, p := range programs() {
		add(files.TypeFile, filepath.Join(r.programDir(arch), p.name), "/usr/bin/"+p.name, 0o755)
		text(filepath.Join(staged, p.manual()), "/usr/share/man/man"+p.section+"/"+p.manual())
		text(filepath.Join(staged, p.name+".bash"), "/usr/share/bash-completion/completions/"+p.name)
		text(filepath.Join(staged, p.name+".fish"), "/usr/share/fish/vendor_completions.d/"+p.name+".fish")
		text(filepath.Join(staged, p.name+".zsh"), f.zshDir+"/_"+p.name)
	}
	for _, dir := range []string{"/etc/timed", "/usr/share/timed", "/usr/share/timed/hooks", docDir, docDir + "/docs"} {
		add(files.TypeDir, "", dir, 0o755)
	}
	add(files.TypeConfigNoReplace, copyOf("deploy/package/timed.toml"), configPath, 0o644)
	text(copyOf("deploy/systemd/timed.service"), "/usr/lib/systemd/system/timed.service")
	text(copyOf("deploy/systemd/timed-wait.service"), "/usr/lib/systemd/system/timed-wait.service")
	text(copyOf("deploy/systemd/sysusers.conf"), "/usr/lib/sysusers.d/timed.conf")
	text(copyOf("deploy/systemd/ntp-units.list"), "/usr/lib/systemd/ntp-units.d/50-timed.list")
	text(copyOf("deploy/systemd/serial.conf"), "/usr/share/timed/serial.conf")
	text(copyOf("deploy/package/hooks/dhclient"), "/usr/share/timed/hooks/dhclient")
	for _, hook := range []string{"networkmanager", "set-sources"} {
		add(files.TypeFile, copyOf("deploy/package/hooks/"+hook), "/usr/share/timed/hooks/"+hook, 0o755)
	}
	text(copyOf("LICENSE"), f.licence)
	text(copyOf("README.md"), docDir+"/README.md")
	pages, err := filepath.Glob(copyOf("docs/*.md"))
	for _, page := range pages {
		text(page, path.Join(docDir, "docs", filepath.Base(page)))
	}
	return contents, err
}

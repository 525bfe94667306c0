// Commitwait shows how waiting out the error bound puts the timestamps of two
// processes in the order in which things happened, although their clocks differ.
//
//	commitwait FIRST.bound SECOND.bound
//
// It reads the first daemon's clock, and starts a second process that reads the
// other's. The two take turns, each committing only after it hears of the other's commit.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"github.com/timed/timed/pkg/bound"
)

const (
	rounds       = 5
	followerFlag = "--follower"
)

// commit returns a timestamp. With wait, any commit that starts after this one
// returns has a later one, on whatever machine.
func commit(ctx context.Context, clock *bound.Clock, wait bool) (time.Time, error) {
	now, err := clock.Now()
	if err != nil || !wait {
		return now.Latest, err
	}
	return now.Latest, clock.Wait(ctx, now.Latest)
}

func main() {
	var err error
	switch ctx := context.Background(); {
	case len(os.Args) != 3:
		err = errors.New("name the bound files of two daemons")
	case os.Args[1] == followerFlag:
		err = follow(ctx, os.Args[2])
	default:
		err = lead(ctx, os.Args[1], os.Args[2])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "commitwait:", err)
		os.Exit(1)
	}
}

// follow commits each time that it is asked, and answers with the timestamp.
func follow(ctx context.Context, path string) error {
	clock, err := bound.Open(path)
	if err != nil {
		return err
	}
	defer clock.Close()
	requests, answers := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var wait bool
		if err := requests.Decode(&wait); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		stamp, err := commit(ctx, clock, wait)
		if err != nil {
			return err
		}
		if err := answers.Encode(stamp); err != nil {
			return err
		}
	}
}

func lead(ctx context.Context, path, followerPath string) error {
	clock, err := bound.Open(path)
	if err != nil {
		return err
	}
	defer clock.Close()
	follower := exec.CommandContext(ctx, os.Args[0], followerFlag, followerPath) //nolint:gosec // It is this program.
	follower.Stderr = os.Stderr
	requests, inErr := follower.StdinPipe()
	answers, outErr := follower.StdoutPipe()
	if err := errors.Join(inErr, outErr, follower.Start()); err != nil {
		return err
	}
	t := turns{clock, json.NewEncoder(requests), json.NewDecoder(answers)}
	if err = t.take(ctx, "without commit wait", false); err == nil {
		err = t.take(ctx, "with commit wait", true)
	}
	return errors.Join(err, requests.Close(), follower.Wait())
}

// turns alternates commits here with commits in the follower.
type turns struct {
	clock    *bound.Clock
	requests *json.Encoder
	answers  *json.Decoder
}

func (t turns) take(ctx context.Context, title string, wait bool) error {
	var last time.Time
	disordered := 0
	for range rounds {
		first, err := commit(ctx, t.clock, wait)
		if err != nil {
			return err
		}
		var second time.Time
		if err := errors.Join(t.requests.Encode(wait), t.answers.Decode(&second)); err != nil {
			return fmt.Errorf("the second process failed: %w", err)
		}
		for i, stamp := range []time.Time{first, second} {
			note := ""
			if !stamp.After(last) {
				note = "  before the commit that caused it"
				disordered++
			}
			fmt.Printf("  process %d  %s%s\n", i+1, stamp.Format("15:04:05.000000"), note)
			last = stamp
		}
	}
	fmt.Printf("%s: %d of %d out of order\n", title, disordered, 2*rounds)
	return nil
}

package cli

import (
	"cmp"
	"errors"
	"os"
	"os/user"
	"path/filepath"
	"strings"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/doctor"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

func newRedactor() *doctor.Redactor {
	r := &doctor.Redactor{Users: []string{os.Getenv("USER"), os.Getenv("LOGNAME"), os.Getenv("USERNAME")}}
	if current, err := user.Current(); err == nil {
		r.Users = append(r.Users, filepath.Base(current.Username)) // on Windows, DOMAIN\name
	}
	r.Home, _ = os.UserHomeDir() // without one, no path starts there
	r.Secret(os.Getenv(passphraseVariable))
	return r
}

// record adds a checkup to the findings and, unless they are to be JSON, prints it.
func (c *consultation) record(checkup doctor.Checkup) {
	if c.findings.Add(checkup); c.asJSON {
		return
	}
	checkup = c.redactor.ForUser(checkup)
	width := len("handshake")
	for _, step := range checkup.Steps {
		width = max(width, len(step.Name))
	}
	marks := map[doctor.Outcome]terminal.Span{
		doctor.Skipped: terminal.Faint.Of("-"), doctor.OK: terminal.Tick(), doctor.Warning: terminal.Alert(),
		doctor.SignIn: terminal.Cross(), doctor.Failed: terminal.Cross(),
	}
	newline := "\n" + strings.Repeat(" ", len("  - ")+width+2)
	c.out.Printf("%s\n", terminal.Bold.Of(checkup.Target))
	for _, step := range checkup.Steps {
		detail := terminal.Plain.Of(strings.ReplaceAll(step.Detail, "\n", newline))
		if step.Outcome == doctor.Skipped {
			detail = terminal.Faint.Of("skipped: " + detail.Text)
		}
		if c.out.Printf("  %s %-*s  %s", marks[step.Outcome], width, step.Name, detail); step.Remedy != "" {
			c.out.Printf("%s→ %s", newline, terminal.Bold.Of(step.Remedy))
		}
		c.out.Printf("\n")
	}
	c.out.Printf("\n")
}

// conclude prints the verdict or the JSON, and returns what decides the exit code.
func (c *consultation) conclude() error {
	var err error
	verdict, mark := "No problem found", terminal.Cross()
	switch c.findings.Outcome {
	case doctor.Failed:
		verdict, err = "A check failed; mend the first one, and run mcpobo doctor again", shownError{errors.New("a check failed")}
	case doctor.SignIn:
		verdict, err = "Only a sign-in is missing", shownError{&auth.SignInRequiredError{}}
	case doctor.Warning:
		verdict, mark = "Nothing failed, but see the steps marked !", terminal.Alert()
	default:
		mark = terminal.Tick()
	}
	if !c.asJSON {
		c.out.Printf("%s %s\n", mark, verdict)
		return err
	}
	// By now the redactor knows of every secret and person.
	for i, checkup := range c.findings.Checkups {
		c.findings.Checkups[i] = c.redactor.ForAnyone(checkup)
	}
	return cmp.Or(c.out.JSON(c.findings), err)
}

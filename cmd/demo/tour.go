package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// exitSignInRequired is mcpobo's exit code when only a sign-in can help.
const exitSignInRequired = 4

// A tour drives mcpobo against the company, and checks each thing that it shows.
type tour struct {
	out  *report
	ws   *workspace
	corp *company
}

// run takes every step, or with staySignedIn all but the last.
func (t *tour) run(ctx context.Context, staySignedIn bool) error {
	steps := []struct {
		title string
		take  func(context.Context) error
	}{
		{"Sign in once", t.login},
		{"Call a tool on each server, as an editor would", t.callTools},
		{"Try one server's token on the others", t.swapToken},
		{"Look inside a token", t.inspect},
		{"See where everything stands", t.status},
		{"Sign out", t.logout},
	}
	if staySignedIn {
		steps = steps[:len(steps)-1]
	}

	t.out.heading("A small company, running on this machine")
	t.out.line("%-9s %-27s OpenID provider (zitadel/oidc)", identity, t.corp.provider.issuer)
	for _, s := range t.corp.servers {
		t.out.line("%-9s %-27s MCP server, takes only tokens for %s", s.name, s.url, s.audience())
	}
	for _, step := range steps {
		t.out.step(step.title)
		ctx, cancel := context.WithTimeout(ctx, stepTimeout)
		err := step.take(ctx)
		cancel()
		if err != nil {
			return fmt.Errorf("step %d failed: %w", t.out.steps, err)
		}
		if signIns, _ := t.corp.provider.storage.tally(); signIns != 1 {
			return fmt.Errorf("after step %d the provider has seen %d sign-ins, not 1", t.out.steps, signIns)
		}
	}
	t.out.heading(fmt.Sprintf("It all worked: 1 sign-in, %d servers, a token for each.", len(t.corp.servers)))
	return nil
}

func (t *tour) login(ctx context.Context) error {
	if _, err := t.show(ctx, "login", identity); err != nil {
		return err
	}
	if _, renewable := t.corp.provider.storage.tally(); renewable != 1 {
		return fmt.Errorf("the provider has issued %d refresh tokens, not 1", renewable)
	}
	t.out.passed("%s is signed in. The demo played the browser.", user)
	return nil
}

func (t *tour) callTools(ctx context.Context) error {
	for _, s := range t.corp.servers {
		t.out.command("bridge", s.name)
		var stderr strings.Builder
		cmd := t.ws.command(ctx, "bridge", s.name)
		cmd.Stderr = &stderr
		answer, err := callTool(ctx, &mcp.CommandTransport{Command: cmd}, s.tool)
		if err != nil {
			t.out.output(stderr.String())
			return fmt.Errorf("through the bridge to %s: %w", s.name, err)
		}
		if want := s.answerFor(user); answer != want {
			return fmt.Errorf("%s answered %q, not %q", s.name, answer, want)
		}
		t.out.passed("%s: %s", s.tool, answer)
	}
	return nil
}

func (t *tour) swapToken(ctx context.Context) error {
	owner := t.corp.servers[0]
	t.out.command("token", "print", owner.name)
	token, err := t.printToken(ctx, owner)
	if err != nil {
		return err
	}
	for _, s := range t.corp.servers {
		status, reason, err := present(ctx, s, token)
		switch {
		case err != nil:
			return fmt.Errorf("asking %s: %w", s.name, err)
		case s == owner && status == http.StatusOK:
			t.out.passed("%s accepts it.", s.name)
		case s != owner && status == http.StatusUnauthorized:
			t.out.passed("%s refuses it (%d, %s).", s.name, status, reason)
		default:
			return fmt.Errorf("%s answered %d to the token for %s", s.name, status, owner.name)
		}
	}
	return nil
}

func (t *tour) inspect(ctx context.Context) error {
	s := t.corp.servers[0]
	output, err := t.show(ctx, "token", "inspect", s.name)
	if err != nil {
		return err
	}
	return mentions(output, user, s.audience(), s.scope())
}

func (t *tour) status(ctx context.Context) error {
	output, err := t.show(ctx, "status")
	if err != nil {
		return err
	}
	names := []string{identity}
	for _, s := range t.corp.servers {
		names = append(names, s.name)
	}
	return mentions(output, names...)
}

func (t *tour) logout(ctx context.Context) error {
	if _, err := t.show(ctx, "logout", identity); err != nil {
		return err
	}
	if _, renewable := t.corp.provider.storage.tally(); renewable != 0 {
		return errors.New("the refresh token was not revoked at the provider")
	}
	t.out.passed("The provider has revoked the sign-in.")

	for _, s := range t.corp.servers {
		_, err := t.printToken(ctx, s)
		if err == nil {
			return fmt.Errorf("mcpobo still has a token for %s", s.name)
		}
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != exitSignInRequired {
			return err
		}
	}
	t.out.passed("mcpobo has no token left for any server.")
	return nil
}

// suggest prints commands for the user to try while the company stays up.
func (t *tour) suggest() {
	first, last := t.corp.servers[0], t.corp.servers[len(t.corp.servers)-1]
	t.out.heading("The servers are still up. In another terminal, paste:")
	for _, line := range t.ws.shellSetup() {
		t.out.line("%s", line)
	}
	t.out.heading("Then try:")
	for _, command := range []string{
		"status",
		"tools " + first.name,
		"call " + last.name + " " + last.tool,
		"token inspect " + identity,
		"token refresh " + first.name,
		"audit",
		"logout " + identity,
		"login " + identity,
	} {
		t.out.line("mcpobo %s", command)
	}
	t.out.note("\nThe settings are in " + t.ws.configPath() + "\nPress Ctrl-C to stop the servers and delete the scratch folder.")
}

// show runs mcpobo and prints the command and its output, which it returns.
func (t *tour) show(ctx context.Context, args ...string) (string, error) {
	t.out.command(args...)
	output, err := t.ws.command(ctx, args...).CombinedOutput()
	t.out.output(string(output))
	if err != nil {
		return "", fmt.Errorf("mcpobo %s: %w", strings.Join(args, " "), errors.Join(err, ctx.Err()))
	}
	return string(output), nil
}

// printToken gets a server's token from mcpobo, and keeps it off the screen.
func (t *tour) printToken(ctx context.Context, s *server) (string, error) {
	var stderr strings.Builder
	cmd := t.ws.command(ctx, "token", "print", s.name)
	cmd.Stderr = &stderr
	token, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("mcpobo token print %s: %w: %s", s.name, err, strings.TrimSpace(stderr.String()))
	}
	return strings.TrimSpace(string(token)), nil
}

func mentions(output string, words ...string) error {
	for _, word := range words {
		if !strings.Contains(output, word) {
			return fmt.Errorf("the output does not mention %s", word)
		}
	}
	return nil
}

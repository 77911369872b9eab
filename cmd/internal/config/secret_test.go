package config

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/cmd/internal/shellwords"
)

// TestMain lets the test binary play a program that prints a secret.
func TestMain(m *testing.M) {
	if len(os.Args) < 3 || os.Args[1] != "play" {
		os.Exit(m.Run())
	}
	switch os.Args[2] {
	case "echo":
		fmt.Println(strings.Join(os.Args[3:], "|"))
	case "fail":
		fmt.Println(canary)
		fmt.Fprintln(os.Stderr, canary)
		os.Exit(3)
	case "flood":
		for {
			fmt.Print(strings.Repeat(canary, 1000))
		}
	case "hang":
		time.Sleep(time.Hour)
	}
}

func play(args string) string {
	return "cmd:" + shellwords.Join([]string{must(os.Executable())}) + " play " + args
}

func fakeKeychain(_ context.Context, name string) (string, error) { return "kept " + name, nil }

func TestSecretForms(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("HOME", dir)
	t.Setenv("USERPROFILE", dir)
	t.Setenv("DIR", dir)
	t.Setenv("V", "cmd:a ${B}")
	writeFile(t, filepath.Join(dir, "s"), "\xff\xfef\x00\r\x00\n\x00")
	for ref, want := range map[string]string{
		"":                    "",
		" pa$$${!}:word ":     "pa$$${!}:word",
		"${V}":                "cmd:a ${B}",
		"Bearer ${env:V}":     "Bearer cmd:a ${B}",
		"$${V}":               "${V}",
		"literal:file:${V} ":  "file:cmd:a ${B} ",
		"file:s":              "f",
		"file: ~/s":           "f",
		"file:${DIR}/s":       "f",
		"keychain:billing.id": "kept billing.id",

		play(`echo 'a b' "it's" '' C:\x ${V} $V; *`): `a b|it's||C:\x|cmd:a ${B}|$V;|*`,
	} {
		wantEqual(t, must(must(parseSecret(ref, dir)).Resolve(t.Context(), fakeKeychain)), want)
	}
}

func TestSecretFailuresRevealNothing(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("V", canary)
	writeFile(t, filepath.Join(dir, "empty"), "\n")
	writeFile(t, filepath.Join(dir, "large"), strings.Repeat(canary, maxSize/4))
	for _, tt := range []struct {
		ref, want string
		missing   bool
	}{
		{canary + "${MCPOBO_TEST_UNSET}", "MCPOBO_TEST_UNSET is not set", true},
		{"file:${V}", "does not exist", true},
		{"file:empty", "is empty", true},
		{"file:large", "limit of 1 MiB", false},
		{"cmd:mcpobo-test-absent " + canary, "not in PATH", false},
		{"cmd:${V}", "not in PATH", false},
		{play("fail " + canary), "exit status 3", false},
		{play("flood"), "limit of 1 MiB", false},
		{play("echo"), "printed nothing", true},
		{"keychain:a", "cannot be used here", false},
	} {
		_, err := must(parseSecret(tt.ref, dir)).Resolve(t.Context(), nil)
		if got := fmt.Sprint(err); !strings.Contains(got, tt.want) || strings.Contains(got, canary) || errors.Is(err, ErrSecretMissing) != tt.missing {
			t.Errorf("%s: got %v, want %q and missing = %t", tt.ref, err, tt.want, tt.missing)
		}
	}
}

func TestCommandEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := must(ParseSecret(play("hang"))).Resolve(ctx, nil); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want the context's error", err)
	}
}

func TestSecretPrintsRedacted(t *testing.T) {
	s := LiteralSecret(canary)
	var out strings.Builder
	for _, v := range []any{s, &s, Settings{Token: s, Headers: map[string]Secret{"A": s}}, struct{ hidden Secret }{s}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
			fmt.Fprintf(&out, verb, v)
		}
		out.Write(must(json.Marshal(v)))
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", v)
	}
	if got := out.String(); strings.Contains(got, canary) || !strings.HasPrefix(got, redacted) {
		t.Errorf("got %s", got)
	}
}

func TestKeyIsAPathUnlessItLooksLikeAKey(t *testing.T) {
	for ref, want := range map[string]Form{
		"key.pem": FormFile, `C:\keys\a.pem`: FormFile, "${DIR}/key": FormFile, "${KEY}": FormEnv, "keychain:k": FormKeychain,
		"-----BEGIN PRIVATE KEY-----\nAA": FormLiteral, `{"kty": "EC"}`: FormLiteral, "MIGH" + strings.Repeat("A/", 30): FormLiteral,
	} {
		wantEqual(t, must(parsePEMSecret(ref, "")).Form(), want)
	}
}

func TestMoveSecretsTakesOnlyLiteralCredentials(t *testing.T) {
	s := Settings{
		ClientSecret: LiteralSecret("a${B}"), ActorToken: textSecret("${T}"), Certificate: LiteralSecret("public"),
		Headers: map[string]Secret{"X-Api-Key": LiteralSecret("k"), "X-Odd": LiteralSecret("Bearer b"), "X-Tenant": LiteralSecret("acme")},
	}
	stored := map[string]string{}
	wantEqual(t, s.MoveSecrets("a", func(name, value string) error {
		stored[name] = value
		return CheckName(name)
	}), nil)
	wantEqual(t, stored, map[string]string{"a.client_secret": "a${B}", "a.headers.x-api-key": "k", "a.headers.x-odd": "Bearer b"})
	wantEqual(t, s.ClientSecret.KeychainName(), "a.client_secret")
	wantEqual(t, s.Headers["X-Api-Key"].KeychainName(), "a.headers.x-api-key")
	wantEqual(t, s.Headers["X-Tenant"].Form(), FormLiteral)
}

func FuzzParseSecret(f *testing.F) {
	for _, seed := range []string{"a", "${A}", "$$${A}$", "file:~/a", `cmd:./a 'b"' "c'"`, "keychain:a", "literal:cmd: ", "\ncmd:a"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, ref string) {
		if got, err := LiteralSecret(ref).Resolve(t.Context(), nil); got != ref || err != nil {
			t.Fatalf("the literal resolves to %q, %v", got, err)
		}
		if s := must(ParseSecret("literal:" + ref)); !slices.Contains([]Form{"", FormLiteral, FormEnv}, s.Form()) {
			t.Fatalf("a literal became %s", s.Form())
		}
		if args, err := splitCommand(ref); err == nil {
			wantEqual(t, must(splitCommand(shellwords.Join(args))), args)
		}
		s, err := ParseSecret(ref)
		if err != nil {
			return
		}
		if again, err := ParseSecret(s.reference()); err != nil || again.Form() != s.Form() || !again.Equal(s) {
			t.Fatalf("%q is read back as %q, %v", s.reference(), again.reference(), err)
		}
	})
}

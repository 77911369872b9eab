package doctor

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/keychain"
)

// A Patient is a server or an identity, as far as it could be made ready for use.
// Past the first error, its fields are unset.
type Patient struct {
	Target     *config.Target
	ConfigPath string
	ConfigErr  error

	Store      *keychain.Store
	StoreErr   error
	ReadSecret config.KeychainFunc

	Argument  string       // names it in a command
	Source    *auth.Source // must be read-only
	Transport *http.Transport
	Resolver  interface {
		LookupHost(ctx context.Context, host string) ([]string, error)
	}

	// Login returns the command that makes a sign-in.
	Login func(*auth.SignInRequiredError) string
	// CountTools makes the handshake, whose answer it returns even if the listing fails.
	CountTools func(context.Context) (*mcp.InitializeResult, int, error)
}

// longWait is less than any of the default time-outs on the way to a server.
const longWait = 5 * time.Second

// An exam is one walk, with what its earlier steps have learned.
type exam struct {
	Patient
	redactor *Redactor
	steps    []Step

	contact   contact
	survey    *auth.Survey
	surveyErr error
	report    *auth.Report // nil without a token
	noToken   string       // why there can be no handshake
	tools     int
	toolsErr  error
}

// Examine checks p step by step. It tells r of each secret and person that it meets.
func Examine(ctx context.Context, p Patient, r *Redactor) []Step {
	e, start := &exam{Patient: p, redactor: r}, time.Now()
	causes := make(map[string]string) // by step, the failed one that stands in its way
	for _, check := range []struct {
		name  string
		run   func(context.Context) Step
		needs string
	}{
		{"config", e.config, ""},
		{"store", e.store, "config"},
		{"dns", e.dns, "store"},
		{"proxy", e.proxy, "dns"},
		{"connect", e.connect, "proxy"},
		{"tls", e.tls, "connect"},
		{"challenge", e.challenge, "tls"},
		{"metadata", e.metadata, "challenge"},
		{"client", e.client, "metadata"},
		{"clock", e.clock, "metadata"},
		{"token", e.token, "challenge"},
		{"audience", e.audience, "challenge"},
		{"handshake", e.handshake, "challenge"},
		{"tools", e.listing, "handshake"},
	} {
		causes[check.name] = causes[check.needs]
		step := found(Skipped, "%s failed", causes[check.name])
		if causes[check.name] == "" {
			step = check.run(ctx)
		}
		if step.Name = check.name; step.Outcome == Failed {
			causes[check.name], step.waitedFor = check.name, time.Since(start) >= longWait
		}
		e.steps = append(e.steps, step)
	}
	return e.steps
}

// earlier returns a step that has run.
func (e *exam) earlier(name string) *Step {
	return &e.steps[slices.IndexFunc(e.steps, func(s Step) bool { return s.Name == name })]
}

func (e *exam) isServer() bool { return e.Target.Kind == config.Server }

func (e *exam) config(ctx context.Context) Step {
	if e.ConfigErr != nil {
		return failure(e.ConfigErr)
	}
	e.redactor.servers = append(e.redactor.servers, e.Target.Settings.URL)
	if step, ok := e.readSecrets(ctx, false); !ok {
		return step
	}
	what := "an identity"
	if s := &e.Target.Settings; e.isServer() {
		if what = "mode " + string(s.Mode); s.Identity != "" {
			what += " for " + s.Identity
		}
	}
	if e.Target.Name == "" {
		return found(OK, "%s, with no entry in the config", what)
	}
	return found(OK, "%s, in %s", what, e.ConfigPath)
}

// readSecrets tries the secrets that are in the store, or else the others.
func (e *exam) readSecrets(ctx context.Context, stored bool) (Step, bool) {
	var problem Step
	for t := e.Target; t != nil; t = t.Identity {
		if t.Settings.Account != t.Name { // import names an account after its entry, and names are kept
			e.redactor.Private(t.Settings.Account)
		}
		secrets, plain := t.Settings.Secrets(), withoutCredentials(t.Settings)
		for _, key := range slices.Sorted(maps.Keys(secrets)) {
			if (secrets[key].Form() == config.FormKeychain) != stored {
				continue
			}
			value, err := secrets[key].Resolve(ctx, e.ReadSecret)
			if plain[key].Form() == config.FormLiteral {
				e.redactor.Private(value)
			} else {
				e.redactor.Secret(value)
			}
			switch {
			case err == nil:
			case key == "token" && e.Target.Settings.Fallback != "" && errors.Is(err, config.ErrSecretMissing):
				problem = found(Warning, "%s has no token, so the fallback is used: %v", t.Name, err)
			default:
				return found(Failed, "%s: %v", key, err), false
			}
		}
	}
	return problem, problem.Outcome == ""
}

// withoutCredentials returns the secrets of s, of which only the harmless are still
// literals. A header that names a tenant, say, is no secret from the user.
func withoutCredentials(s config.Settings) map[string]config.Secret {
	_ = s.MoveSecrets("", func(string, string) error { return nil }) // it fails only if that function does
	return s.Secrets()
}

func (e *exam) store(ctx context.Context) Step {
	if e.StoreErr != nil {
		return failure(e.StoreErr)
	}
	step := CheckStore(ctx, e.Store)
	if step.Outcome == Failed {
		return step
	}
	// An unreadable listing has failed above.
	tokens, _ := auth.Stored(e.Store)
	for _, st := range tokens {
		e.redactor.Private(append(st.Actors, st.Subject, st.User)...)
	}
	if problem, ok := e.readSecrets(ctx, true); !ok {
		return problem
	}
	return step
}

// CheckStore finds out whether records can be read. Whether they can be written
// only a write would show.
func CheckStore(ctx context.Context, store *keychain.Store) Step {
	where, err := store.Describe()
	if err != nil {
		return failure(err)
	}
	records, err := store.List("")
	if err != nil {
		return failure(err)
	}
	if len(records) == 0 {
		return found(OK, "%s; nothing is stored yet", where)
	}
	// A damaged record concerns only the step that needs it.
	_, _, err = store.Get(ctx, records[0].Name)
	if err != nil && !errors.Is(err, keychain.ErrNotFound) && !is[*keychain.DamagedError](err) && !is[*keychain.VersionError](err) {
		return failure(err)
	}
	return found(OK, "%s", where)
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

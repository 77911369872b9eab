// Package auth keeps a valid token for one MCP server.
//
// A [Source] is an [http.RoundTripper]. Whatever its mode, it caches its token,
// renews it in the background, and shares it with other processes through a
// [keychain.Store], so that no refresh token is ever spent twice. It never opens
// a browser: it returns a [SignInRequiredError], and the caller decides whether
// to call [Source.SignIn].
//
// Later versions may add fields to any struct, and values to [Mode], [State],
// [Event.Kind] and [Problem.Code]. The wording of errors may change.
package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/dpop"
	"github.com/mcpobo/mcpobo/auth/internal/guard"
	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// A Source provides the token for one server or identity.
// It is safe for concurrent use.
type Source struct {
	cfg      Config
	opts     Options
	log      *slog.Logger
	server   *url.URL // nil for an identity
	identity *Source  // nil unless the mode acts on someone's behalf
	key      string   // digest of the settings that decide which token this is
	created  time.Time
	guard    *guard.Guard
	peers    dpop.Peers

	held    atomic.Pointer[held]
	headers atomic.Pointer[http.Header]
	asked   atomic.Pointer[ask]
	spurned atomic.Value // the serial of a subject token that was refused though new
	reading sync.Mutex   // serialises the reading of headers' secrets

	subscriptions sync.Map // its keys are each open *subscription

	work    sync.WaitGroup // renewals and unfinished saves
	closing chan struct{}

	mu        sync.Mutex
	flights   map[string]*flight
	timer     *time.Timer
	stumbled  time.Time // when a background renewal last failed
	failed    pause
	challenge *oauth.Challenge // the server's latest
	move      move
	lost      error // a save that never succeeded
}

// New returns a source for cfg. It touches neither the store nor the network.
// The caller must call [Source.Close], and must not change what cfg refers to.
func New(cfg Config, opts Options) (*Source, error) {
	s, err := newSource(cfg, opts)
	if err == nil && opts.Store == nil {
		return nil, errors.New("a token source needs Options.Store")
	}
	return s, err
}

// newSource is [New] for a caller that may have no use for a store.
func newSource(cfg Config, opts Options) (*Source, error) {
	cfg.Mode = cmp.Or(cfg.Mode, ModeOAuth)
	cfg.DPoP = cmp.Or(cfg.DPoP, DPoPAuto)
	if opts.Transport == nil {
		// A program may have replaced it with a wrapper, whose connections cannot be vetted.
		standard, _ := http.DefaultTransport.(*http.Transport)
		if opts.Transport = standard; standard == nil {
			return nil, errors.New("http.DefaultTransport is not an *http.Transport; set Options.Transport")
		}
	}
	if opts.Resolver == nil {
		opts.Resolver = net.DefaultResolver
	}
	s := &Source{
		cfg:     cfg,
		opts:    opts,
		log:     cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)),
		created: now(),
		closing: make(chan struct{}),
		flights: make(map[string]*flight),
	}
	if err := s.prepare(); err != nil {
		return nil, fmt.Errorf("%s: %w", s.cfg.Name, err)
	}
	s.key = s.digestSettings()
	s.guard = guard.New(s.server, opts.Transport, opts.Resolver)
	return s, nil
}

// prepare checks the config and derives the server and the identity from it.
func (s *Source) prepare() error {
	cfg := &s.cfg
	if cfg.URL != "" {
		u, err := url.Parse(cfg.URL)
		if err != nil {
			return errors.New("the server's address is not a URL")
		}
		cfg.Name = cmp.Or(cfg.Name, oauth.Bare(u))
		if _, err := oauth.CheckURL(oauth.Bare(u), cfg.AllowHTTP); err != nil {
			return err
		}
		s.server = u
	}
	if s.server != nil && cfg.Token != nil {
		return errors.New("only an identity has a token; give a server's own in a header")
	}
	if !slices.Contains([]DPoP{DPoPAuto, DPoPRequired, DPoPOff}, cfg.DPoP) {
		return fmt.Errorf("unknown dpop policy %q", cfg.DPoP)
	}
	if extra := oauth.Missing(cfg.Scopes, s.permitted(cfg.Scopes)); len(extra) > 0 {
		return fmt.Errorf("scopes has %s, which allowed_scopes does not list", words(extra))
	}
	if raw := s.splitScopes(oauth.SplitScopes(cfg.AuthorizeParams["scope"])); len(s.permitted(raw)) < len(raw) {
		return errors.New("the scope in authorize_params goes beyond allowed_scopes; set scopes instead")
	}

	switch cfg.Mode {
	case ModeOAuth, ModeClientCredentials, ModeNone:
		return nil
	case ModeTokenExchange, ModeEntraOBO, ModeIDJAG, ModeJWTBearer:
	default:
		return fmt.Errorf("unknown mode %q", cfg.Mode)
	}
	if cfg.Identity == nil || s.server == nil {
		return fmt.Errorf("mode %s needs a url and an identity", cfg.Mode)
	}
	identity := *cfg.Identity
	if identity.URL != "" || cmp.Or(identity.Mode, ModeOAuth) != ModeOAuth {
		return errors.New("an identity has neither a url nor a mode")
	}
	if cfg.Mode == ModeEntraOBO && len(cfg.Scopes) == 0 {
		return errors.New("mode entra_obo needs scopes, which name the API, as in api://billing/.default")
	}
	cfg.SubjectTokenType = cmp.Or(cfg.SubjectTokenType, identity.TokenType)
	if cfg.SubjectTokenType == "" {
		cfg.SubjectTokenType = oauth.TypeAccessToken
		if cfg.Mode == ModeIDJAG || identity.UseIDToken {
			cfg.SubjectTokenType = oauth.TypeIDToken
		}
	}
	identity.UseIDToken = identity.Token == nil && cfg.SubjectTokenType == oauth.TypeIDToken
	var err error
	s.identity, err = newSource(identity, s.opts)
	return err
}

// interactive reports whether a person signs this very source in.
func (s *Source) interactive() bool { return s.cfg.Mode == ModeOAuth && s.cfg.Token == nil }

// exchanges reports whether the identity's own provider issues the server's token.
func (s *Source) exchanges() bool {
	return s.cfg.Mode == ModeTokenExchange || s.cfg.Mode == ModeEntraOBO
}

// withIdentity lists s and then its identity, if it has one.
func (s *Source) withIdentity() []*Source {
	if s.identity == nil {
		return []*Source{s}
	}
	return []*Source{s, s.identity}
}

// A Token is a credential for a server.
type Token struct {
	Value  string
	Expiry time.Time // zero when unknown
	Scopes []string
	Actors []string // who acts for the subject, the current actor first
	Bound  bool     // to a DPoP key, without which it is useless
}

// Token returns a valid token. One that is due for renewal is renewed first,
// and still returned if that fails before it expires.
func (s *Source) Token(ctx context.Context) (*Token, error) {
	h, err := s.lasting(ctx)
	if err != nil {
		return nil, err
	}
	return s.export(h.rec), nil
}

// Refresh obtains a new token now, even while the provider is being left alone
// after failures.
func (s *Source) Refresh(ctx context.Context) (*Token, error) {
	if s.cfg.Mode == ModeNone {
		return nil, s.noToken()
	}
	h, err := s.renew(ctx, want{forced: true, rediscover: true})
	if err != nil {
		return nil, err
	}
	return s.export(h.rec), nil
}

func (s *Source) export(rec *record) *Token {
	return &Token{
		Value:  s.bearer(rec),
		Expiry: s.expiry(&rec.label),
		Scopes: slices.Clone(rec.Scopes),
		Actors: slices.Clone(rec.Actors),
		Bound:  rec.Bound && !s.cfg.UseIDToken,
	}
}

// Close stops background work. It waits for a refresh that is under way, since
// its outcome must be saved, and returns an error if a save never succeeded.
func (s *Source) Close() error {
	s.mu.Lock()
	if !s.closed() {
		close(s.closing)
	}
	if s.timer != nil {
		s.timer.Stop()
	}
	for _, f := range s.flights {
		f.cancel()
	}
	s.mu.Unlock()

	s.work.Wait()
	s.guard.CloseIdleConnections()
	if s.identity != nil {
		return s.identity.Close()
	}
	return s.lost
}

func (s *Source) closed() bool {
	select {
	case <-s.closing:
		return true
	default:
		return false
	}
}

// now reads the wall clock alone. The monotonic clock stands still while a
// laptop sleeps, and tokens go on expiring.
func now() time.Time { return time.Now().Round(0) }

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

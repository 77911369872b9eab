package cli

import (
	"errors"
	"net/http"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/audit"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/network"
	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
	"github.com/mcpobo/mcpobo/keychain"
)

// A link is a server or an identity, ready for use. It must be closed.
type link struct {
	*config.Target
	name       string // safe to show, unlike a URL with a key in it
	overridden bool   // by flags
	source     *auth.Source
	transport  *http.Transport
	store      *keychain.Store
	record     func(audit.Event)
}

// linkOptions say how a link may be used.
type linkOptions struct {
	flags      *config.Flags // may be nil
	serverOnly bool          // refuse an identity's name
	readOnly   bool          // never obtain or change a token
	asShown    bool          // accept a URL whose key is elided, which still names its tokens
}

// withLink runs use with the target that arg names. An error that a sign-in would
// mend comes back with the command for it.
func (a *app) withLink(arg string, opts linkOptions, use func(*link) error) error {
	l, err := a.openLink(arg, opts)
	if err != nil {
		return err
	}
	return errors.Join(l.withLoginHint(use(l)), l.close())
}

func (a *app) openLink(arg string, opts linkOptions) (*link, error) {
	if !opts.asShown {
		var err error
		if arg, err = a.whole(arg); err != nil {
			return nil, err
		}
	}
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	lookup := cfg.Lookup
	if opts.serverOnly {
		lookup = cfg.LookupServer
	}
	target, err := lookup(arg, opts.flags)
	if err != nil {
		return nil, err
	}
	return a.newLink(target, opts)
}

func (a *app) newLink(target *config.Target, opts linkOptions) (*link, error) {
	a.keys.add(target.Settings.URL)
	if target.Name == "" && !opts.readOnly {
		sensitive.DistinctURL(target.Settings.URL, a.ensureSalt) // makes the salt only if the name needs it
	}
	l := &link{Target: target, name: a.displayName(target), overridden: opts.flags != nil && opts.flags.Given()}
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	if l.store, err = a.store(); err != nil {
		return nil, err
	}
	if l.transport, err = network.NewTransport(networkOptions(target)); err != nil {
		return nil, &config.Error{Message: l.name + ": " + err.Error()}
	}
	home, _ := a.home() // the store has needed it already
	log := audit.Open(home)
	l.record = func(e audit.Event) {
		e.Issuer, e.Audience, e.Detail = a.keys.elide(e.Issuer), a.keys.elideEach(e.Audience), a.keys.elide(e.Detail)
		if err := log.Append(e); err != nil {
			a.log.Warn(err.Error())
		}
	}

	options := auth.Options{Store: l.store, Transport: l.transport, Logger: a.log, Version: a.version, ReadOnly: opts.readOnly}
	if !opts.readOnly {
		options.Audit = func(e auth.Event) { l.record(auditEvent(e)) }
	}
	if l.source, err = auth.New(a.authConfig(cfg, target), options); err != nil {
		return nil, &config.Error{Message: err.Error()}
	}
	return l, nil
}

func (l *link) close() error {
	defer l.transport.CloseIdleConnections()
	return l.source.Close()
}

package auth

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/mcpobo/mcpobo/auth/internal/loopback"
	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// usualPort is tried first for a client that someone registered by hand, so that
// there is a redirect URI to give to a provider that wants the exact one.
const usualPort = 27483

func (c Callback) withDefaults() Callback {
	c.Host = cmp.Or(strings.Trim(c.Host, "[]"), "127.0.0.1")
	c.Path = "/" + strings.TrimPrefix(cmp.Or(c.Path, "/oauth/callback"), "/")
	return c
}

// uri returns the redirect URI to register by hand.
func (c Callback) uri() string {
	c = c.withDefaults()
	return "http://" + net.JoinHostPort(c.Host, strconv.Itoa(cmp.Or(c.Port, usualPort))) + c.Path
}

// inBrowser runs the code flow.
func (f *flow) inBrowser(ctx context.Context) (rec *record, err error) {
	listener, err := f.listen(ctx)
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	var visit *loopback.Visit // the tab that is waiting for a page
	defer func() {
		if err != nil && visit != nil {
			visit.Fail(err)
		}
	}()

	if f.trust != nil {
		address, answer := listener.Ask(rand.Text(), loopback.Question(*f.trust))
		f.show(Prompt{URL: address})
		if visit, err = f.awaitVisit(ctx, listener, answer); err != nil {
			return nil, err
		}
		if err := f.takeAnswer(f.trust, visit.Accepted()); err != nil {
			return nil, err
		}
		f.trust = nil
	}

	// Some providers tell only the browser that they have forgotten a client. The
	// note names a reused one while its tab is out, and so outlasts a killed process.
	unanswered := noteOf[string](f.Source, "unanswered")
	if id := unanswered.peek(); id != "" {
		f.forgetRegistration(ctx, f.rec.Provider, id)
	}
	client, err := f.client(ctx, listener.RedirectURI())
	if err != nil {
		return nil, err
	}
	params := f.params()
	if f.rec.Key != nil {
		params.Set("dpop_jkt", f.rec.Key.Thumbprint())
	}
	authorization, err := client.Authorize(ctx, listener.RedirectURI(), params)
	if err != nil {
		return nil, err
	}
	if f.reused {
		unanswered.post(f.rec.ClientID)
	}
	redirect := listener.Expect(authorization.State)
	f.show(Prompt{URL: authorization.URL, Elsewhere: visit != nil})
	if visit != nil {
		visit.Redirect(authorization.URL) // the tab that answered the question
	}
	if visit, err = f.awaitVisit(ctx, listener, redirect); err != nil {
		return nil, err
	}
	unanswered.post("")

	redeeming, cancel := context.WithTimeout(context.WithoutCancel(ctx), grantTimeout)
	defer cancel()
	token, err := authorization.Redeem(redeeming, visit.Query, f.tokenParams())
	if err != nil {
		return nil, err
	}
	if rec, err = f.finish(ctx, token, oauth.GrantCode, visit.Delay); err != nil {
		return nil, err
	}
	if address := f.cfg.Callback.SuccessURL; address != "" {
		visit.Redirect(address)
	} else {
		visit.Succeed(f.cfg.Name)
	}
	return rec, nil
}

// listen binds the port that the client is registered with, where it can.
func (f *flow) listen(ctx context.Context) (*loopback.Listener, error) {
	c := f.cfg.Callback.withDefaults()
	byHand := f.givenClient(f.rec.Provider).ID != ""
	port := c.Port
	if byHand {
		port = cmp.Or(port, usualPort)
	} else if r, err := f.storedRegistration(ctx, f.registrationName(f.rec.Provider, false)); err != nil {
		return nil, err
	} else if r != nil && port == 0 {
		if u, err := url.Parse(r.RedirectURI); err == nil {
			port, _ = strconv.Atoi(u.Port()) // else any port will do
		}
	}

	listener, err := loopback.Listen(c.Host, port, c.Path)
	switch {
	case err == nil || port == 0:
		return listener, err
	case byHand && c.Port != 0:
		return nil, fmt.Errorf("cannot listen for the redirect to %s (%w); stop the program that has the port, or register another redirect URI and set callback_port", c.uri(), err)
	case byHand || c.Port != 0:
		f.log.Warn(fmt.Sprintf("port %d is taken, so this sign-in redirects to another", port))
	}
	return loopback.Listen(c.Host, 0, c.Path)
}

// awaitVisit waits for the browser, or for its address to be pasted.
func (f *flow) awaitVisit(ctx context.Context, listener *loopback.Listener, visits <-chan *loopback.Visit) (*loopback.Visit, error) {
	for pasted := f.Pasted; ; {
		select {
		case visit := <-visits:
			return visit, nil
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case address, open := <-pasted:
			switch {
			case !open:
				pasted = nil
			case listener.Paste(address):
				return <-visits, nil
			case strings.TrimSpace(address) != "":
				f.log.Warn("that is not the address that this sign-in ends on; it starts with " + listener.RedirectURI() + "?")
			}
		}
	}
}

package auth_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// offSiteConfig reaches the world's server as localhost, which is another site
// than its provider's 127.0.0.1.
func (w *world) offSiteConfig() auth.Config {
	return auth.Config{Name: "docs", URL: strings.Replace(w.server.URL, "127.0.0.1", "localhost", 1), Resource: w.server.URL}
}

// answering returns options whose user gives one answer, and keeps the questions.
func answering(yes bool, asked *[]auth.Trust) auth.SignInOptions {
	return auth.SignInOptions{Confirm: func(_ context.Context, q auth.Trust) (bool, error) {
		*asked = append(*asked, q)
		return yes, nil
	}}
}

func TestTheTrustQuestionAtAPrompt(t *testing.T) {
	w := signInWorld(t)
	cfg := w.offSiteConfig()
	var asked []auth.Trust
	wantError(t, w.wantNoTab(w.source(cfg), answering(false, &asked)), "you chose not to")
	w.wantTraffic(authtest.Register, 0)
	if got := len(w.audited("denial")); got != 1 {
		t.Errorf("%d denials audited; want 1", got)
	}
	for range 2 {
		if err := signInWith(t.Context(), w.source(cfg), answering(true, &asked)); err != nil {
			t.Fatal(err)
		}
	}
	want := auth.Trust{Server: cfg.URL, Issuer: w.provider.Issuer, Login: strings.TrimPrefix(w.provider.Issuer, "http://")}
	if len(asked) != 2 || asked[0] != want || asked[1] != want {
		t.Errorf("asked %+v; want %+v twice, since only a yes is remembered", asked, want)
	}

	// A yes is for that provider alone.
	w.server.SetProvider(w.secondProvider())
	wantError(t, w.wantNoTab(w.source(cfg), answering(false, &asked)), "you chose not to")
}

func TestTheTrustQuestionIsNotAskedOfWhatTheUserNamed(t *testing.T) {
	w := signInWorld(t)
	pinned, listed := w.offSiteConfig(), w.offSiteConfig()
	pinned.Issuer, listed.TrustedIssuers = w.provider.Issuer, []string{w.provider.Issuer + "/"}
	for _, cfg := range []auth.Config{w.config(), pinned, listed} {
		if err := signInWith(t.Context(), w.source(cfg), answering(false, new([]auth.Trust))); err != nil {
			t.Error(err)
		}
	}
}

func TestASignInPageOnAnotherSiteIsAskedAbout(t *testing.T) {
	w := signInWorld(t)
	w.provider.Intercept(jsonFields{"authorization_endpoint": "https://bank.example/authorize"}.at(authtest.Metadata))
	var asked []auth.Trust
	wantError(t, w.wantNoTab(w.source(w.config()), answering(false, &asked)), "you chose not to")
	if len(asked) != 1 || asked[0].Login != "bank.example" {
		t.Errorf("asked %+v", asked)
	}
}

func TestTheTrustQuestionOnAPage(t *testing.T) {
	w := signInWorld(t)
	cfg := w.offSiteConfig()
	s := w.source(cfg)
	wantError(t, w.wantNoTab(s, auth.SignInOptions{Device: true}), "confirmed in a terminal")

	in := beginSignIn(t, s, auth.SignInOptions{Trigger: auth.TriggerRequest})
	address := in.tab()
	for _, step := range []struct{ answer, says string }{{"", cfg.URL}, {"no", "you chose not to"}} {
		form := url.Values{}
		if step.answer != "" {
			form.Set("answer", step.answer)
		}
		resp, err := (&http.Client{Transport: w.net.transport}).PostForm(address, form)
		if err != nil {
			t.Fatal(err)
		}
		page, _ := io.ReadAll(resp.Body)
		if resp.Body.Close(); !strings.Contains(string(page), step.says) || !strings.Contains(string(page), w.provider.Issuer) {
			t.Errorf("after the answer %q the page is:\n%s", step.answer, page)
		}
	}
	wantError(t, in.wait(), "you chose not to")
	w.wantTraffic(authtest.Register, 0)

	// One tab goes from the question through the provider to the end.
	in = beginSignIn(t, s, auth.SignInOptions{Trigger: auth.TriggerRequest})
	wantPage(t, in.tab(), "You are signed in")
	in.wantSuccess()
	if prompt := <-in.prompts; !prompt.Elsewhere || !strings.HasPrefix(prompt.URL, w.provider.Issuer) {
		t.Errorf("then shown %+v; want the provider's address, with no new tab", prompt)
	}
	mustCall(t, s, cfg.URL)
	if got := beginSignIn(t, s, auth.SignInOptions{}).tab(); !strings.HasPrefix(got, w.provider.Issuer) {
		t.Errorf("the next sign-in starts at %s", got)
	}
}

func TestTrustedIssuersRefusesAllOthers(t *testing.T) {
	w := signInWorld(t)
	only := []string{"https://corp.example", w.provider.Issuer + "/tenant"}
	w.wantStop(auth.Config{TrustedIssuers: only}, "trusted_issuers", w.provider.Issuer)
	w.wantTraffic(authtest.Metadata, 0)
	w.wantStop(auth.Config{TrustedIssuers: only, Issuer: w.provider.Issuer}, "trusted_issuers")

	w.wantAccess(auth.Config{})
	_, err := call(t.Context(), w.source(w.configWith(auth.Config{TrustedIssuers: only})), w.server.URL)
	wantError(t, err, "trusted_issuers")
}

func TestAChangedIssuerIsShownNothingOld(t *testing.T) {
	for _, oldIsGone := range []bool{false, true} {
		t.Run(fmt.Sprint("old provider gone ", oldIsGone), func(t *testing.T) {
			w := signInWorld(t)
			s, next := w.wantAccess(auth.Config{}), w.secondProvider()
			if w.server.SetProvider(next); oldIsGone {
				w.provider.Close()
			}
			w.wantSignInAsked(s, "changed from "+w.provider.Issuer+" to "+next.Issuer)
			w.meetNeed(s)
			mustCall(t, s, w.server.URL)

			seen := fmt.Sprint(next.Requests(authtest.Register), next.Requests(authtest.Authorize), next.Requests(authtest.Token))
			w.wantNoSecrets(seen)
			if strings.Contains(seen, w.provider.Requests(authtest.Authorize)[0].Form.Get("client_id")) || !strings.Contains(w.logged(), "has changed its provider") {
				t.Errorf("the new provider saw %s\nand the log is %s", seen, w.logged())
			}
		})
	}
}

func TestAChangedIssuerIsAnErrorWithAConfiguredClient(t *testing.T) {
	app := authtest.Client{ID: "app", Secret: "app-secret"}
	w := signInWorld(t, app)
	cfg := auth.Config{Client: auth.Client{ID: app.ID, Secret: literal(app.Secret)}}
	s, next := w.wantAccess(cfg), w.secondProvider(app)
	w.server.SetProvider(next)
	belongs := "its client app belongs to " + w.provider.Issuer
	_, err := call(t.Context(), s, w.server.URL)
	wantError(t, err, belongs)

	if _, err := s.Logout(t.Context()); err != nil {
		t.Fatal(err)
	}
	w.wantStop(cfg, belongs)
	wantError(t, s.Adopt(t.Context(), auth.ForeignSignIn{AccessToken: "a", RefreshToken: "r"}), belongs)
	if got := next.Requests(authtest.Token); len(got) > 0 {
		t.Errorf("the new provider got %v", got)
	}
	cfg.Issuer = next.Issuer
	w.wantAccess(cfg)
}

func TestAnExchangeTrustsItsIdentitysIssuerUnderEitherName(t *testing.T) {
	inPlainBubble(t, func(_ *testing.T, b *bubble) {
		const stated = "https://other.example"
		b.provider.Intercept(jsonFields{"issuer": stated}.at(authtest.Metadata))
		cfg := b.onBehalf()
		cfg.TrustedIssuers, cfg.Identity.MetadataIssuer = []string{b.provider.Issuer}, stated
		b.serves(b.approved(cfg), "alice")
	})
}

func TestTheSecretOfAClientDocumentStaysWithItsFirstIssuer(t *testing.T) {
	const document = "https://app.example/client.json"
	w := signInWorld(t, authtest.Client{ID: document, Secret: serviceSecret})
	takesDocuments := jsonFields{"client_id_metadata_document_supported": true}.at(authtest.Metadata)
	w.provider.Intercept(takesDocuments)
	cfg := auth.Config{Client: auth.Client{MetadataURL: document, Secret: literal(serviceSecret)}}
	w.wantAccess(cfg)

	other := w.secondProvider()
	other.Intercept(takesDocuments)
	w.server.SetProvider(other)
	w.wantStop(cfg, "belongs to "+w.provider.Issuer)
}

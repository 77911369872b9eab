package loopback

import (
	_ "embed"
	"fmt"
	"html"
	"net/http"
	"strings"
)

//go:embed page.css
var style string

// A Question asks whether a server's provider is to be trusted.
type Question struct {
	Server string // the MCP server's address
	Issuer string
	Login  string // the host of the sign-in page
}

// A page is self-contained HTML. It is put together by hand because
// html/template keeps the linker from dropping unused methods, which costs
// every bridge megabytes; markup escapes all that goes in.
type page struct {
	status int
	kind   string // a class in page.css
	title  string
	body   string
}

// markup formats HTML, treating every argument as text.
func markup(format string, text ...string) string {
	args := make([]any, len(text))
	for i, s := range text {
		args[i] = html.EscapeString(s)
	}
	return fmt.Sprintf(format, args...)
}

func successPage(name string) page {
	return page{http.StatusOK, "done", "You are signed in",
		markup(`<p>mcpobo is signed in to <b>%s</b>.</p><p class="next">You can close this tab.</p>`, name)}
}

func failurePage(err error) page {
	return page{http.StatusBadRequest, "failed", "The sign-in failed",
		markup(`<p class="reason">%s</p><p class="next">Nothing was stored. You can close this tab.</p>`, err.Error())}
}

func delayPage(err error) page {
	return page{http.StatusAccepted, "failed", "The sign-in is not saved yet",
		markup(`<p class="reason">%s</p><p class="next">mcpobo keeps trying for some minutes. Mend the cause, and you need not sign in again. You can close this tab.</p>`, err.Error())}
}

func stalePage() page {
	return page{http.StatusBadRequest, "failed", "This link is out of date",
		`<p>It belongs to another sign-in, or it has been used already.</p><p class="next">Use the newest tab that mcpobo opened.</p>`}
}

func questionPage(q *Question, state string) page {
	return page{http.StatusOK, "ask", "Sign in with another site?", markup(`
<dl><dt>Server</dt><dd>%s</dd><dt>Provider</dt><dd>%s</dd><dt>Sign-in page</dt><dd>%s</dd></dl>
<p>This server will receive a token for your account at that provider. Continue only if you expect the two to belong together.</p>
<form method="post" action="/confirm"><input type="hidden" name="state" value="%s">
<button type="submit" name="answer" value="yes">Continue</button>
<button type="submit" name="answer" value="no">Cancel</button></form>`, q.Server, q.Issuer, q.Login, state)}
}

func (p page) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(p.status)
	fmt.Fprint(w, strings.Join([]string{
		`<!doctype html><html lang="en"><meta charset="utf-8">`,
		`<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">`,
		markup(`<title>%s · mcpobo</title>`, p.title),
		`<style>` + style + `</style>`,
		markup(`<main class="%s"><h1>%s</h1>`, p.kind, p.title),
		p.body,
		`</main><footer>mcpobo</footer></html>`,
	}, "\n"))
}

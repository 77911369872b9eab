package authtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"

	"golang.org/x/net/html"
)

// maxPages bounds how many pages [Browse] passes through.
const maxPages = 8

// A Page is where a browser came to rest.
type Page struct {
	URL    *url.URL
	Status int
	Header http.Header
	Body   string // the first MiB
}

// Browse plays a user who opens address in a browser and agrees to everything.
// It follows redirects, keeps cookies, and on a page with a form presses the
// first submit button, leaving the fields as they are filled in. It returns the
// first page that leads nowhere, whatever its status.
//
// It runs no scripts, and refuses to leave loopback.
func Browse(ctx context.Context, address string) (*Page, error) {
	client := &http.Client{
		Jar:       must(cookiejar.New(nil)),
		Transport: loopbackOnly{&http.Transport{DisableKeepAlives: true}},
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	for range maxPages {
		page, err := load(client, req)
		if err != nil {
			return nil, err
		}
		form := page.form()
		if form == nil {
			return page, nil
		}
		if req, err = form.submit(ctx, page.URL); err != nil {
			return nil, fmt.Errorf("submitting the form at %s: %w", page.URL.Path, err)
		}
	}
	return nil, fmt.Errorf("still shown a form after %d pages", maxPages)
}

type loopbackOnly struct{ next http.RoundTripper }

func (t loopbackOnly) RoundTrip(req *http.Request) (*http.Response, error) {
	if !isLoopback(req.URL) {
		return nil, errors.New("the address is not on loopback")
	}
	return t.next.RoundTrip(req)
}

func load(client *http.Client, req *http.Request) (*Page, error) {
	req.Header.Set("Accept", "text/html,*/*")
	resp, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxBody))
	if err != nil {
		return nil, fmt.Errorf("reading the page at %s: %w", resp.Request.URL.Path, err)
	}
	return &Page{URL: resp.Request.URL, Status: resp.StatusCode, Header: resp.Header, Body: string(body)}, nil
}

type form struct {
	method, action string
	fields         url.Values
}

// form returns the first form with a submit button on a successful page.
func (p *Page) form() *form {
	if p.Status != http.StatusOK || !strings.HasPrefix(p.Header.Get("Content-Type"), "text/html") {
		return nil
	}
	doc, err := html.Parse(strings.NewReader(p.Body))
	if err != nil {
		return nil
	}
	for n := range doc.Descendants() {
		if n.Type == html.ElementNode && n.Data == "form" {
			if f := fillIn(n); f != nil {
				return f
			}
		}
	}
	return nil
}

// fillIn collects what a form sends when its first submit button is pressed.
// It returns nil for a form without one.
func fillIn(element *html.Node) *form {
	attrs := attributes(element)
	f := &form{method: attrs["method"], action: attrs["action"], fields: url.Values{}}
	pressed := false
	for n := range element.Descendants() {
		if n.Type != html.ElementNode || n.Data != "input" && n.Data != "button" {
			continue
		}
		attrs := attributes(n)
		kind := attrs["type"]
		if n.Data == "button" {
			kind = cmp.Or(kind, "submit")
		}
		send := true
		switch kind {
		case "submit":
			send, pressed = !pressed, true
		case "checkbox", "radio":
			_, send = attrs["checked"]
		case "button", "reset":
			send = false
		}
		if send && attrs["name"] != "" {
			f.fields.Add(attrs["name"], attrs["value"])
		}
	}
	if !pressed {
		return nil
	}
	return f
}

func attributes(n *html.Node) map[string]string {
	attrs := map[string]string{}
	for _, a := range n.Attr {
		attrs[a.Key] = a.Val
	}
	return attrs
}

func (f *form) submit(ctx context.Context, page *url.URL) (*http.Request, error) {
	target, err := page.Parse(f.action)
	if err != nil {
		return nil, err
	}
	if !strings.EqualFold(f.method, http.MethodPost) {
		target.RawQuery = f.fields.Encode()
		return http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, target.String(), strings.NewReader(f.fields.Encode()))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Origin", page.Scheme+"://"+page.Host)
	return req, nil
}

package oauth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const (
	maxBody      = 1 << 20 // of metadata, keys and token replies
	maxHops      = 5       // redirects followed for a public document
	fetchTimeout = 10 * time.Second

	// ProtocolVersion is the MCP revision that discovery announces.
	ProtocolVersion = "2026-07-28"
)

// An Agent makes the requests of this package.
type Agent struct {
	Transport http.RoundTripper
	AllowHTTP bool // permit plain HTTP beyond loopback
}

// A reply is a response, read whole.
type reply struct {
	url    *url.URL
	status int
	header http.Header
	body   []byte
	json   []byte // body as a JSON object; nil when it is none
}

func (r *reply) ok() bool { return r.status >= 200 && r.status < 300 }

func (r *reply) transient() bool {
	return r.status >= 500 && r.status != http.StatusNotImplemented ||
		r.status == http.StatusTooManyRequests || r.status == http.StatusRequestTimeout
}

// location returns a redirect's target, fit to show.
func (r *reply) location(secrets []string) string {
	u, err := r.url.Parse(r.header.Get("Location"))
	if err != nil {
		return "an invalid address"
	}
	u.Path = Mask(u.Path, secrets...)
	return Text(Bare(u))
}

func (r *reply) outage(reason string) *OutageError {
	e := &OutageError{Err: fmt.Errorf("%s answered %s", Bare(r.url), reason), Status: r.status}
	after := r.header.Get("Retry-After")
	if n, err := strconv.ParseInt(after, 10, 32); err == nil {
		e.RetryAfter = time.Duration(n) * time.Second
	} else if at, err := http.ParseTime(after); err == nil {
		e.RetryAfter = time.Until(at) - skewOf(r.header)
	}
	return e
}

// skewOf returns how far the clock of a response's sender is ahead of ours.
// A difference that the Date header's resolution and transit explain is zero.
func skewOf(h http.Header) time.Duration {
	date, err := http.ParseTime(h.Get("Date"))
	if skew := time.Until(date).Round(time.Second); err == nil && h.Get("Age") == "" && skew.Abs() > 5*time.Second {
		return skew
	}
	return 0
}

// send makes one request, which carries the given secrets. It follows no redirect.
func (a Agent) send(req *http.Request, secrets ...string) (*reply, error) {
	if _, err := CheckURL(req.URL.String(), a.AllowHTTP); err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "application/json")
	resp, err := a.Transport.RoundTrip(req)
	if err != nil {
		return nil, Unreachable(req.URL.Host, err, secrets...)
	}
	defer resp.Body.Close()
	r := &reply{url: req.URL, status: resp.StatusCode, header: resp.Header}
	if r.body, err = io.ReadAll(io.LimitReader(resp.Body, maxBody+1)); err != nil {
		return nil, Unreachable(req.URL.Host, err, secrets...)
	}
	if len(r.body) > maxBody {
		return nil, r.outage("with more than the limit of 1 MiB")
	}
	r.json = asJSON(r.body)
	return r, nil
}

// get reads the public JSON document at address into v, and returns the
// response's header. Each redirect must pass the same checks as address.
func (a Agent) get(ctx context.Context, address string, v any) (http.Header, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	for range maxHops + 1 {
		if _, err := CheckURL(address, a.AllowHTTP); err != nil {
			return nil, err
		}
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
		if err != nil {
			return nil, withoutURL(err)
		}
		req.Header.Set("MCP-Protocol-Version", ProtocolVersion)
		r, err := a.send(req)
		if err != nil {
			return nil, err
		}
		next, err := r.url.Parse(r.header.Get("Location"))
		switch status := "HTTP " + strconv.Itoa(r.status); {
		case r.status >= 300 && r.status < 400 && err == nil:
			address = next.String()
		case r.transient():
			return nil, r.outage(status)
		case !r.ok():
			return nil, absentError(status)
		case r.json == nil:
			return nil, absentError("not JSON")
		default:
			return r.header, decode(r.json, v)
		}
	}
	return nil, absentError("too many redirects")
}

// An absentError means that a server answered, but not with the document.
type absentError string

func (e absentError) Error() string { return string(e) }

// A NotFoundError means that none of the places for a document has it.
type NotFoundError struct {
	attempts []string // each address, with what it answered
}

func (e *NotFoundError) Error() string { return "tried " + strings.Join(e.attempts, ", ") }

// first returns the result for the first address that fetch accepts. Failing
// that it returns the weightiest error: an outage, since the document may yet
// exist; then a document that was refused; then a [NotFoundError].
func first[T any](addresses []string, fetch func(address string) (T, error)) (T, error) {
	var (
		none            T
		outage, refused error
		notFound        NotFoundError
		silent          = make(map[string]bool) // hosts that would only take as long to fail again
	)
	for _, address := range Union(addresses) {
		host := hostOf(address)
		if silent[host] {
			continue
		}
		v, err := fetch(address)
		if err == nil {
			return v, nil
		}
		if absent, ok := errors.AsType[absentError](err); ok {
			notFound.attempts = append(notFound.attempts, fmt.Sprintf("%s (%s)", Text(address), absent))
		} else if down, ok := errors.AsType[*OutageError](err); !ok {
			refused = cmp.Or(refused, err)
		} else {
			outage, silent[host] = cmp.Or(outage, err), down.Status == 0
		}
	}
	return none, cmp.Or(outage, refused, error(&notFound))
}

func hostOf(address string) string {
	if u, err := url.Parse(address); err == nil {
		return u.Host
	}
	return ""
}

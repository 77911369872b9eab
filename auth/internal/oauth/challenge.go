package oauth

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// maxChallenge is how much of a WWW-Authenticate header is read.
const maxChallenge = 64 << 10

// A Challenge is what a server's Bearer and DPoP challenges say, taken together.
// Its fields are the server's words and need [Text] before they are shown.
type Challenge struct {
	Bearer, DPoP bool // the schemes offered
	Algs         []string

	Error, Description string
	Scopes             []string
	ResourceMetadata   string // RFC 9728
	Issuer, Resource   string // named directly, by servers without metadata
	ACRValues, MaxAge  string // RFC 9470
	Claims             string // Entra's claims challenge, decoded to JSON
}

// ParseChallenge reads the challenges in h (RFC 9110, section 11.6.1).
// It skips what it cannot read, such as a missing comma or another scheme.
func ParseChallenge(h http.Header) Challenge {
	var c Challenge
	params := make(map[string]string)
	// AWS API Gateway renames the header.
	for _, name := range []string{"WWW-Authenticate", "X-Amzn-Remapped-WWW-Authenticate"} {
		for _, value := range h.Values(name) {
			c.scan(value[:min(len(value), maxChallenge)], params)
		}
	}
	c.Algs = strings.Fields(params["algs"])
	c.Error, c.Description = params["error"], params["error_description"]
	c.Scopes = SplitScopes(params["scope"])
	c.ResourceMetadata = params["resource_metadata"]
	c.Issuer, c.Resource = params["issuer"], params["resource"]
	c.ACRValues, c.MaxAge = params["acr_values"], params["max_age"]
	c.Claims = decodeClaims(params["claims"])
	return c
}

// scan adds the parameters of one header's OAuth challenges to params, where
// the first value of a name wins.
func (c *Challenge) scan(s string, params map[string]string) {
	ours := true // some servers omit the scheme
	for s = "," + s; s != ""; {
		afterComma := strings.HasPrefix(strings.TrimLeft(s, " \t"), ",")
		var word string
		word, s = cutToken(strings.TrimLeft(s, " \t,;"))
		rest, isParam := strings.CutPrefix(strings.TrimLeft(s, " \t"), "=")
		switch {
		case isParam:
			var value string
			value, s = cutValue(strings.TrimLeft(rest, " \t"))
			if ours && params[word] == "" {
				params[word] = value
			}
		case word == "":
			s = s[min(1, len(s)):]
		case word == "bearer":
			c.Bearer, ours = true, true
		case word == "dpop":
			c.DPoP, ours = true, true
		case afterComma: // elsewhere it is the rest of a value that lacks its quotes
			ours = false
		}
	}
}

// cutToken splits off the leading token, in lower case.
func cutToken(s string) (token, rest string) {
	end := strings.IndexFunc(s, func(r rune) bool { return !httpguts.IsTokenRune(r) })
	if end < 0 {
		end = len(s)
	}
	return strings.ToLower(s[:end]), s[end:]
}

// cutValue splits off the leading value. Servers leave even URLs unquoted.
func cutValue(s string) (value, rest string) {
	if !strings.HasPrefix(s, `"`) {
		if end := strings.IndexAny(s, " \t,"); end >= 0 {
			return s[:end], s[end:]
		}
		return s, ""
	}
	var b strings.Builder
	for i := 1; i < len(s); i++ {
		if s[i] == '"' {
			return b.String(), s[i+1:]
		}
		if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		b.WriteByte(s[i])
	}
	return b.String(), ""
}

// decodeClaims returns the JSON in s, which is in either Base64 alphabet or plain.
func decodeClaims(s string) string {
	plain := []byte(s)
	for _, encoding := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
		if decoded, err := encoding.DecodeString(strings.TrimRight(s, "=")); err == nil {
			plain = decoded
		}
	}
	if !json.Valid(plain) {
		return ""
	}
	return string(plain)
}

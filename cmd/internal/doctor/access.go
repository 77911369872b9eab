package doctor

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
)

// Clocks this far apart make trouble for client assertions and DPoP proofs, and
// then for everything.
const (
	notableSkew = 30 * time.Second
	fatalSkew   = 5 * time.Minute
)

func (e *exam) challenge(ctx context.Context) Step {
	e.survey, e.surveyErr = e.Source.Survey(ctx)
	v := e.survey
	switch {
	case !e.isServer():
		return noServer()
	case v.Challenged && e.Target.Settings.Mode == config.ModeNone:
		return found(Failed, "the server asks for credentials, and mode none sends only the configured headers").
			mend("correct the headers, or remove mode to sign in")
	case e.surveyErr == nil && MayWantKey(v, &e.Target.Settings) && e.Source.Status().State == auth.StateSignedOut:
		return found(Warning, "the server refuses the request and publishes no OAuth metadata").mend("%s", KeyRemedy(&e.Target.Settings))
	case v.Challenged && len(v.Scopes) > 0:
		return found(OK, "the server asks for a token with the scopes %s", strings.Join(v.Scopes, " "))
	case v.Challenged:
		return found(OK, "the server asks for a token")
	case e.surveyErr != nil && v.ResourceMetadata == "" && auth.Classify(e.surveyErr).Temporary:
		return e.explain(e.surveyErr)
	}
	return found(OK, "the server asks for no token")
}

// MayWantKey reports whether a server refuses requests with no sign of OAuth. That
// of an early MCP revision may do so, but more do for want of an API key.
func MayWantKey(v *auth.Survey, s *config.Settings) bool {
	return v.Challenged && s.Mode == config.ModeOAuth && v.ResourceMetadata == "" && v.ProviderMetadata == "" && s.Issuer == "" && s.TokenEndpoint == ""
}

// KeyRemedy says what to do if such a server does want a key.
func KeyRemedy(s *config.Settings) string {
	if len(s.Headers) > 0 {
		return "if it takes an API key, the one in headers is wrong or has expired"
	}
	return "if it takes an API key, put that in headers and set mode to none"
}

func noServer() Step   { return found(Skipped, "an identity has no server") }
func noProvider() Step { return found(Skipped, "no provider is used") }

// explain describes an error of the token source, which mostly names its own remedy.
func (e *exam) explain(err error) Step {
	if required, ok := errors.AsType[*auth.SignInRequiredError](err); ok {
		return found(SignIn, "%v", err).mend("run %s", e.Login(required))
	}
	if auth.Classify(err).Temporary {
		return failure(err).mend("try again later; if it lasts, check that this machine may reach that host")
	}
	return failure(err)
}

func (e *exam) metadata(context.Context) Step {
	switch v := e.survey; {
	case e.surveyErr != nil && !errors.Is(e.surveyErr, auth.ErrNoSignIn):
		return e.explain(e.surveyErr)
	case v.TokenEndpoint == "":
		return noProvider()
	case v.ProviderMetadata != "":
		return found(OK, "the provider is %s", v.Issuer)
	case e.Target.Settings.TokenEndpoint == "" && e.Target.Identity == nil:
		return found(Warning, "none is published, so the token endpoint is taken to be %s", v.TokenEndpoint).
			mend("if signing in fails, set issuer, or authorization_endpoint and token_endpoint")
	default:
		return found(OK, "not needed: the token endpoint is set to %s", v.TokenEndpoint)
	}
}

func (e *exam) client(context.Context) Step {
	switch v := e.survey; {
	case v.TokenEndpoint == "":
		return noProvider()
	case v.ClientErr != nil:
		return e.explain(v.ClientErr)
	case v.ClientID != "":
		return found(OK, "%s, from the settings", v.ClientID)
	}
	if id := e.Source.Status().ClientID; id != "" {
		return found(OK, "%s, which mcpobo registered", id)
	}
	return found(OK, "mcpobo registers one at sign-in")
}

func (e *exam) clock(context.Context) Step {
	const format, remedy = "this machine is %s %s the provider", "set the clock by the network"
	skew, side := e.survey.Skew, "behind"
	if skew < 0 {
		skew, side = -skew, "ahead of"
	}
	switch {
	case e.survey.ProviderMetadata == "":
		return found(Skipped, "no provider's metadata gave the time")
	case skew > fatalSkew:
		return found(Failed, format, skew, side).mend(remedy)
	case skew > notableSkew:
		return found(Warning, format, skew, side).mend(remedy)
	}
	return found(OK, "within %s of the provider's", notableSkew)
}

func (e *exam) token(ctx context.Context) Step {
	if e.Target.Settings.Mode == config.ModeNone {
		return found(Skipped, "mode none uses no token")
	}
	outOfReach := e.surveyErr != nil && auth.Classify(e.surveyErr).Temporary
	r, err := e.Source.Inspect(ctx, outOfReach)
	if is[*auth.SignInRequiredError](err) && e.isServer() && e.Target.Identity == nil && !e.survey.Challenged {
		return found(Skipped, "none is stored, and the server has asked for none")
	}
	e.noToken = "there is no valid token to try"
	switch {
	case errors.Is(err, auth.ErrReadOnly):
		return found(Warning, "none is stored yet, and doctor obtains none").mend("%s", e.obtain())
	case err != nil:
		return e.explain(err)
	}
	e.report = r
	e.redactor.Private(append(r.Actors, r.Subject, r.User)...)

	if expired := e.problems("expired"); expired != "" {
		if r.Renewable {
			return found(Warning, "%s", expired).mend("%s", e.obtain())
		}
		// Asking for it gives the token source's own word on what has to happen.
		if _, err := e.Source.Token(ctx); err != nil {
			return e.explain(err)
		}
	}
	e.noToken = ""
	if problems := e.problems("not_yet_valid", "scope", "signature", "inactive", "issuer", "policy"); problems != "" {
		return found(Failed, "%s", problems).mend("see mcpobo token inspect %[1]s, then run mcpobo logout %[1]s and mcpobo login %[1]s", e.Argument)
	}
	detail := "valid"
	if !r.ExpiresAt.IsZero() {
		detail += " for " + time.Until(r.ExpiresAt).Round(time.Second).String()
	}
	if who := cmp.Or(r.User, r.Subject); who != "" {
		detail += ", as " + who
	}
	return found(OK, "%s", detail)
}

// obtain says how to get the token that doctor may not.
func (e *exam) obtain() string {
	if e.isServer() {
		return "run mcpobo tools " + e.Argument + " to get one and try it"
	}
	return "run mcpobo token refresh " + e.Argument
}

// problems describes those of the token's problems that have one of the codes.
func (e *exam) problems(codes ...string) string {
	var messages []string
	for _, p := range e.report.Problems {
		if slices.Contains(codes, p.Code) {
			messages = append(messages, p.Message)
		}
	}
	return strings.Join(messages, "; ")
}

func (e *exam) audience(context.Context) Step {
	switch {
	case !e.isServer():
		return noServer()
	case e.report == nil:
		return found(Skipped, "there is no token")
	case e.problems("audience") != "":
		return found(Failed, "%s", e.problems("audience")).
			mend("set audience or resource to the name by which the provider knows the server, then run mcpobo login %s", e.Argument)
	case len(e.report.Audience) == 0:
		return found(Skipped, "the token states none")
	}
	return found(OK, "%s", strings.Join(e.report.Audience, ", "))
}

func (e *exam) handshake(ctx context.Context) Step {
	switch {
	case !e.isServer():
		return noServer()
	case e.noToken != "":
		return found(Skipped, "%s", e.noToken)
	}
	var greeting *mcp.InitializeResult
	if greeting, e.tools, e.toolsErr = e.CountTools(ctx); greeting == nil {
		return e.refusal(e.toolsErr)
	}
	return found(OK, "%s speaks MCP %s", cmp.Or(greeting.ServerInfo, &mcp.Implementation{Name: "the server"}).Name, greeting.ProtocolVersion)
}

// refusal describes an error of an MCP request.
func (e *exam) refusal(err error) Step {
	switch {
	case errors.Is(err, auth.ErrReadOnly):
		return found(Failed, "the server refuses the stored token, and doctor obtains no other").mend("%s", e.obtain())
	case is[*auth.Error](err):
		return e.explain(err)
	}
	remedy := "check that the URL is the MCP endpoint, often /mcp or /sse"
	switch status := httpStatus(err); {
	case status == http.StatusForbidden:
		remedy = "ask the server's operator for access; a firewall, a missing header or a missing role can each be the cause"
	case status >= http.StatusInternalServerError:
		remedy = "the fault is the server's, so try later or tell its operator"
	}
	return failure(err).mend("%s; mcpobo tools %s --debug shows each request", remedy, e.Argument)
}

// httpStatus returns the status that the bridge gives with an HTTP failure, or 0.
func httpStatus(err error) int {
	var data struct {
		Status int `json:"status"`
	}
	if answer, ok := errors.AsType[*jsonrpc.Error](err); !ok || json.Unmarshal(answer.Data, &data) != nil {
		return 0
	}
	return data.Status
}

func (e *exam) listing(context.Context) Step {
	switch handshake := e.earlier("handshake"); {
	case handshake.Outcome != OK:
		return found(Skipped, "there was no handshake")
	case e.toolsErr != nil:
		return e.refusal(e.toolsErr)
	}
	// The server has the last word on a token.
	for _, name := range []string{"token", "audience"} {
		if step := e.earlier(name); step.Outcome == Failed {
			step.Outcome, step.Detail = Warning, step.Detail+"; the server accepts it all the same"
		}
	}
	if s := &e.Target.Settings; e.tools == 0 && len(s.AllowTools)+len(s.IgnoreTools) > 0 {
		return found(Warning, "no tool is offered").mend("check allow_tools and ignore_tools")
	}
	return found(OK, "%s", count(e.tools, "tool"))
}

package main

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"
)

// A server is a running service. Like a real one, it knows nothing of the
// provider but its address and its public keys.
type server struct {
	service
	url      string
	http     *httptest.Server
	verifier *op.AccessTokenVerifier
}

func startServer(svc service, issuer string, keys oidc.KeySet) *server {
	const path, metadataPath = "/mcp", "/.well-known/oauth-protected-resource/mcp"
	listener, origin := newLoopbackServer()
	s := &server{
		service:  svc,
		url:      origin + path,
		http:     listener,
		verifier: op.NewAccessTokenVerifier(issuer, keys),
	}

	tools := mcp.NewServer(&mcp.Implementation{Name: s.name, Version: "1.0.0"}, nil)
	mcp.AddTool(tools, &mcp.Tool{Name: s.tool, Description: s.description}, s.call)
	protect := auth.RequireBearerToken(s.verify, &auth.RequireBearerTokenOptions{
		ResourceMetadataURL: origin + metadataPath,
		Scopes:              []string{s.scope()},
	})

	mux := http.NewServeMux()
	mux.Handle(path, protect(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return tools }, nil)))
	mux.Handle(metadataPath, auth.ProtectedResourceMetadataHandler(&oauthex.ProtectedResourceMetadata{
		Resource:             s.url,
		AuthorizationServers: []string{issuer},
		ScopesSupported:      []string{s.scope()},
	}))
	listener.Config.Handler = mux
	listener.Start()
	return s
}

// verify accepts a token that the provider signed for this server alone.
func (s *server) verify(ctx context.Context, token string, _ *http.Request) (*auth.TokenInfo, error) {
	claims, err := op.VerifyAccessToken[*oidc.AccessTokenClaims](ctx, token, s.verifier)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", auth.ErrInvalidToken, err)
	}
	if !slices.Equal(claims.Audience, []string{s.audience()}) {
		return nil, fmt.Errorf("%w: its audience is %s, not %s", auth.ErrInvalidToken, oidc.SpaceDelimitedArray(claims.Audience), s.audience())
	}
	return &auth.TokenInfo{UserID: claims.Subject, Scopes: claims.Scopes, Expiration: claims.GetExpiration()}, nil
}

func (s *server) call(_ context.Context, req *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
	text := s.answerFor(req.Extra.TokenInfo.UserID)
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}, nil, nil
}

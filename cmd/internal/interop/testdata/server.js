// A protected MCP server, made with the official SDK.
import { createHash, randomUUID } from "node:crypto";
import { InvalidTokenError } from "@modelcontextprotocol/sdk/server/auth/errors.js";
import { requireBearerAuth } from "@modelcontextprotocol/sdk/server/auth/middleware/bearerAuth.js";
import { getOAuthProtectedResourceMetadataUrl } from "@modelcontextprotocol/sdk/server/auth/router.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import express from "express";
import { calculateJwkThumbprint, EmbeddedJWK, jwtVerify } from "jose";

// protectedServer returns a request handler with one tool, whoami. claimsOf returns
// a token's claims, or throws. With dpop, only bound tokens are taken.
export function protectedServer({ url, issuer, claimsOf, dpop, events }) {
  const resource = new URL(url);
  const resourceMetadataUrl = getOAuthProtectedResourceMetadataUrl(resource);

  async function verifyAccessToken(token) {
    const claims = await claimsOf(token).catch(({ message }) => Promise.reject(new InvalidTokenError(message)));
    if (claims.aud !== url) throw new InvalidTokenError("the token is for another server");
    return { token, clientId: claims.client_id, scopes: claims.scope?.split(" ") ?? [], expiresAt: claims.exp, extra: claims };
  }

  const app = express();
  app.get(new URL(resourceMetadataUrl).pathname, (_, res) =>
    res.json({
      resource: url,
      authorization_servers: [issuer],
      scopes_supported: ["tools"],
      dpop_bound_access_tokens_required: dpop,
    }),
  );
  app.use(
    dpop
      ? requireDPoP({ url, verifyAccessToken, resourceMetadataUrl, events })
      : requireBearerAuth({ verifier: { verifyAccessToken }, requiredScopes: ["tools"], resourceMetadataUrl }),
  );
  app.all(resource.pathname, async (req, res) => {
    const server = new McpServer({ name: "company", version: "1" });
    server.registerTool("whoami", {}, ({ authInfo: { clientId, extra } }) => ({
      content: [{ type: "text", text: `${extra.sub ?? clientId} at ${extra.aud}` }],
    }));
    const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
    res.on("close", () => server.close());
    await server.connect(transport);
    await transport.handleRequest(req, res);
  });
  return app;
}

// requireDPoP checks proofs as RFC 9449, section 4.3 asks, which the SDK does not do.
// Each token has a nonce of its own, so a client meets a new one after a refresh.
function requireDPoP({ url, verifyAccessToken, resourceMetadataUrl, events }) {
  const nonces = new Map();
  const usedIds = new Set();
  return async (req, res, next) => {
    const refuse = (error) => {
      if (error) events.push(`server: ${error}`);
      const challenge = `DPoP algs="ES256", resource_metadata="${resourceMetadataUrl}"`;
      res.set("WWW-Authenticate", error ? `${challenge}, error="${error}"` : challenge).sendStatus(401);
    };
    const [scheme, token] = req.get("authorization")?.split(" ") ?? [];
    if (!token) return refuse();
    req.auth = scheme === "DPoP" && (await verifyAccessToken(token).catch(() => undefined));
    if (!req.auth) return refuse("invalid_token");

    const rules = { typ: "dpop+jwt", algorithms: ["ES256"], maxTokenAge: 300, clockTolerance: 5, requiredClaims: ["jti"] };
    const { payload: proof, protectedHeader } = await jwtVerify(req.get("dpop"), EmbeddedJWK, rules).catch(() => ({}));
    const valid =
      proof?.htm === req.method &&
      proof.htu === url &&
      proof.ath === createHash("sha256").update(token).digest("base64url") &&
      (await calculateJwkThumbprint(protectedHeader.jwk)) === req.auth.extra.cnf?.jkt &&
      !usedIds.has(proof.jti);
    if (!valid) return refuse("invalid_dpop_proof");
    usedIds.add(proof.jti);

    if (!nonces.has(token)) nonces.set(token, randomUUID());
    if (proof.nonce === nonces.get(token)) return next();
    res.set("DPoP-Nonce", nonces.get(token));
    refuse("use_dpop_nonce");
  };
}

// Runs oidc-provider and two MCP servers that it protects, and prints their addresses.
//
//   node company.js [--dpop] [--par] [--other-site]
//
// The wiki's tokens are opaque and billing's are JWTs. GET /events at the provider
// lists what has happened so far.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { parseArgs } from "node:util";
import { createRemoteJWKSet, jwtVerify } from "jose";
import Provider, { errors } from "oidc-provider";
import { protectedServer } from "./server.js";

const { values: options } = parseArgs({
  options: { dpop: { type: "boolean" }, par: { type: "boolean" }, "other-site": { type: "boolean" } },
});

async function listen(host = "127.0.0.1") {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  return [server, `http://${host}:${server.address().port}`];
}

const [providerServer, issuer] = await listen(options["other-site"] ? "localhost" : undefined);
const [wikiServer, wikiOrigin] = await listen();
const [billingServer, billingOrigin] = await listen();
const wiki = `${wikiOrigin}/mcp`;
const billing = `${billingOrigin}/mcp`;

const exchangeGrant = "urn:ietf:params:oauth:grant-type:token-exchange";
const accessTokenType = "urn:ietf:params:oauth:token-type:access_token";

function resourceServerInfo(resource) {
  const accessTokenFormat = { [wiki]: "opaque", [billing]: "jwt" }[resource];
  if (!accessTokenFormat) throw new errors.InvalidTarget();
  return { scope: "tools", audience: resource, accessTokenFormat };
}

// Characters that HTTP Basic authentication must form-encode (RFC 6749, section 2.3.1).
const secret = "a secret: 100% +safe";
const machine = (client_id, ...grant_types) => ({ client_id, client_secret: secret, grant_types, response_types: [] });

const provider = new Provider(issuer, {
  scopes: ["openid", "offline_access", "tools"],
  clients: [
    {
      client_id: "desktop",
      application_type: "native",
      token_endpoint_auth_method: "none",
      grant_types: ["authorization_code", "refresh_token"],
      redirect_uris: ["http://127.0.0.1/oauth/callback"],
    },
    machine("robot", "client_credentials"),
    machine("exchanger", exchangeGrant),
    machine("wiki"),
  ],
  features: {
    clientCredentials: { enabled: true },
    deviceFlow: { enabled: true },
    dPoP: { enabled: true, nonceSecret: randomBytes(32), requireNonce: () => true },
    introspection: { enabled: true },
    pushedAuthorizationRequests: { enabled: true, requirePushedAuthorizationRequests: Boolean(options.par) },
    registration: { enabled: true },
    resourceIndicators: { enabled: true, getResourceServerInfo: (_, resource) => resourceServerInfo(resource) },
    revocation: { enabled: true },
  },
});

// oidc-provider leaves RFC 8693 to its users.
provider.registerGrantType(
  exchangeGrant,
  async (ctx) => {
    const { client, params } = ctx.oidc;
    const subject = params.subject_token_type === accessTokenType && (await provider.AccessToken.find(params.subject_token));
    if (!subject) throw new errors.InvalidGrant("the subject token is not a live access token");
    const resource = params.audience ?? params.resource;
    const token = new provider.AccessToken({
      client,
      accountId: subject.accountId,
      scope: params.scope,
      resourceServer: new provider.ResourceServer(resource, resourceServerInfo(resource)),
    });
    ctx.body = {
      access_token: await token.save(),
      issued_token_type: accessTokenType,
      token_type: token.tokenType,
      expires_in: token.expiration,
    };
  },
  ["subject_token", "subject_token_type", "requested_token_type", "audience", "resource", "scope"],
);

const events = [];
const grantName = (ctx) => ctx.oidc.params?.grant_type?.split(":").at(-1);
provider.on("registration_create.success", () => events.push("registered"));
provider.on("pushed_authorization_request.success", () => events.push("pushed"));
provider.on("authorization_code.saved", (code) => events.push(`code for PKCE ${code.codeChallengeMethod}`));
provider.on("grant.success", (ctx) => events.push(`${grantName(ctx)}: ${ctx.body.token_type}`));
provider.on("grant.error", (ctx, { error }) => events.push(`${grantName(ctx)}: ${error}`));
provider.on("grant.revoked", () => events.push("revoked"));
provider.use(async (ctx, next) => {
  if (ctx.path === "/events") ctx.body = events;
  else await next();
  // The stock pages import a web font.
  if (ctx.response.is("html")) ctx.set("Content-Security-Policy", "style-src 'unsafe-inline'");
});
providerServer.on("request", provider.callback());

async function introspect(token) {
  const reply = await fetch(`${issuer}/token/introspection`, {
    method: "POST",
    headers: { authorization: `Basic ${btoa(`wiki:${encodeURIComponent(secret)}`)}` },
    body: new URLSearchParams({ token }),
  });
  const claims = await reply.json();
  if (!claims.active) throw new Error("the token is not active");
  return claims;
}

const keys = createRemoteJWKSet(new URL(`${issuer}/jwks`));
const verify = async (token) => (await jwtVerify(token, keys, { issuer, typ: "at+jwt" })).payload;

wikiServer.on("request", protectedServer({ url: wiki, issuer, claimsOf: introspect, dpop: options.dpop, events }));
billingServer.on("request", protectedServer({ url: billing, issuer, claimsOf: verify, events }));

console.log("ready", JSON.stringify({ issuer, wiki, billing, secret }));

# Version 1 of config.yaml, with every key. Later releases must still read it.
version: 1

trusted_issuers: [https://idp.example.com, https://github.com/login/oauth]

clients:
  https://github.com/login/oauth:
    client_id: Iv1.0123
    client_secret: keychain:github

identities:
  corp:
    issuer: https://idp.example.com
    client_id: mcpobo
    scopes: [openid, offline_access]
  ci:
    token: file:ci/token
    token_type: jwt

servers:
  linear:
    url: https://mcp.linear.app/mcp

  billing:
    url: https://billing.example.com/mcp
    mode: token_exchange
    identity: corp
    client_id: billing-exchange
    private_key: keys/billing.pem
    certificate: keys/billing.crt
    token_endpoint_auth_method: private_key_jwt
    audience: api://billing
    scopes: [tools.read]
    subject_token_type: id_token
    requested_token_type: access_token
    actor_token: cmd:agent-token --for 'billing team'
    actor_token_type: urn:example:agent
    fallback: client_credentials
    max_delegation_depth: 3
    dpop: required
    allowed_scopes: [tools.read, tools.write]
    max_token_ttl: 15m
    allow_tools: ["get_*", "list_*"]
    ignore_tools: [get_salary]
    audit_calls: true

  chat:
    url: http://chat.internal/sse
    allow_http: true
    client_id: 1234.5600
    client_secret: ${CHAT_SECRET}
    client_metadata_url: https://client.example.com/mcpobo.json
    client_metadata: {client_name: Chat}
    issuer: https://idp.example.com
    metadata_issuer: https://idp.example.com/{tenantid}
    authorization_endpoint: https://idp.example.com/authorize
    token_endpoint: https://idp.example.com/token
    resource_metadata_url: https://chat.internal/metadata
    authorize_params:
      prompt: consent
    callback_host: localhost
    callback_port: 3118
    callback_path: /callback
    device_code: true
    auth_timeout: 90
    auth_success_url: https://example.com/done
    scope_delimiter: ","
    resource: none
    headers:
      X-Tenant: acme
      X-Api-Key: Key ${CHAT_KEY}
    token_header: X-Token
    token_format: Token {token}
    use_id_token: true
    account: work
    transport: sse
    protocol: legacy
    max_message_size: 1048576
    ping_interval: 30s
    disable_cookies: true
    ca_file: ca.pem
    proxy: http://proxy.example.com:3128
    ipv4: true
    connect_timeout: 2.5
    headers_timeout: 1h
    body_timeout: 0

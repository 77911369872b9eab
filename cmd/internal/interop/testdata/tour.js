// Uses every feature of server-everything through the official SDK's client, and
// prints what it saw as JSON.
//
//   node tour.js http URL | sse URL | stdio COMMAND ARG...
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import * as types from "@modelcontextprotocol/sdk/types.js";

const [kind, target, ...args] = process.argv.slice(2);
const transport = {
  http: () => new StreamableHTTPClientTransport(new URL(target)),
  sse: () => new SSEClientTransport(new URL(target)),
  stdio: () => new StdioClientTransport({ command: target, args, env: process.env }),
}[kind]();

const client = new Client(
  { name: "tour", version: "1" },
  { capabilities: { roots: { listChanged: true }, sampling: {}, elicitation: { form: {} } } },
);
const seen = {};

let roots = [{ uri: "file:///first", name: "First" }];
client.setRequestHandler(types.ListRootsRequestSchema, () => ({ roots }));
client.setRequestHandler(types.CreateMessageRequestSchema, ({ params }) => {
  seen["sampling request"] = params;
  return { model: "tour", role: "assistant", content: { type: "text", text: "a sampled reply" } };
});
client.setRequestHandler(types.ElicitRequestSchema, ({ params }) => {
  seen["elicitation request"] = params;
  return { action: "accept", content: { name: "Ada Lovelace" } };
});

const notifications = [];
let onNotification = () => {};
client.fallbackNotificationHandler = async (notification) => {
  notifications.push(notification);
  onNotification();
};
// The SDK's own handler drops progress that arrives together with the reply.
client.removeNotificationHandler("notifications/progress");

// heard waits for the first notification whose JSON matches pattern.
async function heard(pattern) {
  for (;;) {
    const found = notifications.find((n) => pattern.test(JSON.stringify(n)));
    if (found) return found;
    await new Promise((resolve) => (onNotification = resolve));
  }
}

// ask records a request's outcome under a label. The loose schema keeps every field.
async function ask(label, method, params) {
  seen[label] = await client
    .request({ method, params }, types.ResultSchema)
    .catch(({ code, message, data }) => ({ error: { code, message, data } }));
  return seen[label];
}

const call = (name, input = {}, _meta) => ask(name, "tools/call", { name, arguments: input, _meta });

await client.connect(transport);
seen.handshake = [client.getServerVersion(), client.getServerCapabilities(), client.getInstructions()];
await ask("ping", "ping");

// The server asks for roots unprompted, so this also shows that its own stream is open.
seen["first roots"] = await heard(/Roots updated: 1 /);
roots = [...roots, { uri: "file:///second", name: "Second" }];
await client.sendRootsListChanged();
seen["changed roots"] = await heard(/Roots updated: 2 /);
await call("get-roots-list");

await ask("tools", "tools/list");
await call("echo", { message: 'two\nlines, "quotes", \u2028 and 世界 🌍' });
await call("get-sum", { a: 0.1, b: 1e21 });
await call("get-tiny-image");
await call("get-annotated-message", { messageType: "error", includeImage: true });
await call("get-structured-content", { location: "Chicago" });
await call("get-resource-links", { count: 3 });
await call("no-such-tool");
await call("trigger-sampling-request", { prompt: "Say something", maxTokens: 10 });
await call("trigger-elicitation-request");
await call("trigger-long-running-operation", { duration: 0.1, steps: 4 }, { progressToken: "tour" });
seen.progress = notifications.filter((n) => n.method === "notifications/progress");

const { resources } = await ask("resources", "resources/list");
for (const { uri } of resources) await ask(uri, "resources/read", { uri });
await ask("templates", "resources/templates/list");
await ask("missing resource", "resources/read", { uri: "demo://missing" });

await ask("prompts", "prompts/list");
await ask("simple prompt", "prompts/get", { name: "simple-prompt" });
await ask("prompt with arguments", "prompts/get", { name: "args-prompt", arguments: { city: "Zürich" } });
await ask("completion", "completion/complete", {
  ref: { type: "ref/prompt", name: "completable-prompt" },
  argument: { name: "department", value: "E" },
});
await ask("unknown method", "no/such/method");

// The server logs a subscription and its end at level info, so only the end is heard.
const { uri } = resources[0];
await ask("quiet level", "logging/setLevel", { level: "error" });
await ask("subscribe", "resources/subscribe", { uri });
await call("toggle-subscriber-updates");
seen.update = await heard(/notifications\/resources\/updated/);
await ask("loud level", "logging/setLevel", { level: "debug" });
await ask("unsubscribe", "resources/unsubscribe", { uri });
await heard(/Received Unsubscribe/);
seen.log = notifications.filter((n) => /Received (Uns|S)ubscribe/.test(n.params?.data));

await client.close();
const sessionId = /[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g;
console.log(JSON.stringify(seen).replace(sessionId, "SESSION"));

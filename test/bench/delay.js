/** `node delay.js PORT TARGET_PORT MS` passes connections on loopback on, and adds MS to each round trip. */
import { connect, createServer } from "node:net";

const [port, targetPort, roundTripMs] = process.argv.slice(2).map(Number);

function relay(from, to) {
  from.on("data", (bytes) => setTimeout(() => to.write(bytes), roundTripMs / 2));
  from.on("close", () => setTimeout(() => to.end(), roundTripMs / 2));
  from.on("error", () => {});
}

createServer({ noDelay: true }, (client) => {
  const server = connect({ port: targetPort, host: "127.0.0.1", noDelay: true });
  relay(client, server);
  relay(server, client);
}).listen(port, "127.0.0.1");

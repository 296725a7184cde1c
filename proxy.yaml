# yaml-language-server: $schema=docs/proxy.schema.json
#
# A sidecar. `npm start` runs three from this file, each with its own name, ports and sample service.
# docs/configuration.md has every key.

listen: 127.0.0.1:8080
admin:
  listen: 127.0.0.1:9190

# Nodes prove to each other that they share this. The demo makes one up.
secret: ${RINGHOP_SECRET:-}

node:
  name: a
  service: 127.0.0.1:3000

membership:
  gossip:
    listen: 127.0.0.1:7946
    join: ["127.0.0.1:7946", "127.0.0.1:7947", "127.0.0.1:7948"]

rings:
  default: { shards: 256 }

routes:
  - { name: rooms, path: "/rooms/:id/*", key: "param:id" }
  - { name: keyed, key: ["header:x-key", "query:key"] }

# For a service that saves its state when shards leave it and loads it when they arrive. The demo turns these on.
# handoff:
#   hooks: { release: /hooks/release, acquire: /hooks/acquire }

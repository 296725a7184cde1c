# From the top of the checkout: docker build -f deploy/Dockerfile -t ringhop:0.1.0 .
# .ci/image.mjs runs these steps outside a container, so a RUN may name only relative paths.
FROM node:24-slim AS build
WORKDIR /build
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY LICENSE tsconfig.json ./
COPY src src
RUN npm run build -- --declaration false \
  && npm ci --omit=dev --ignore-scripts --no-audit --no-fund \
  && mkdir -p out/bin \
  && mv LICENSE package.json dist node_modules out \
  && ln -s ../dist/cli/main.js out/bin/ringhop \
  && chmod -R a+rX,go-w out \
  && chmod a+x out/dist/cli/main.js

FROM node:24-slim
COPY --from=build /build/out /opt/ringhop
ENV PATH=/opt/ringhop/bin:$PATH NODE_ENV=production
# Commands such as `ringhop members` look for proxy.yaml in the working folder.
WORKDIR /etc/ringhop
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
EXPOSE 8080 9190
# No shell and no init: ringhop is PID 1, and drains on SIGTERM.
ENTRYPOINT ["ringhop"]
CMD ["serve", "-c", "/etc/ringhop/proxy.yaml"]

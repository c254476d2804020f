# Makes `ringway inject` a post-renderer for Helm 4. It needs `ringway` on the PATH.
apiVersion: v1
name: ringway
version: 0.1.0
type: postrenderer/v1
runtime: subprocess
runtimeConfig:
  platformCommand:
    - command: ringway
      args: [inject, -f, "-"]

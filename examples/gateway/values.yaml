ring: chat
ingress:
  enabled: true
  className: nginx
  hosts: [chat.example.com]

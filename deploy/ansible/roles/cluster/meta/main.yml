galaxy_info:
  author: The cdcd project
  description: Installs a cdcd cluster on the play's hosts, and upgrades it node by node.
  min_ansible_version: "2.14"
  platforms:
    - name: Debian
      versions: [bookworm]

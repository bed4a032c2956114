# The package that deploy/build-deb made, on the machine that runs Ansible.
cdcd_package: ""
# Where the other nodes and the administrators reach this node.
cdcd_address: "{{ ansible_default_ipv4.address }}"
# More lines for cdcd.conf, by option.
cdcd_options: {}
# Found a cluster if no host has one. Give it for the first run only: with replaced disks, a second,
# empty CDC would make hosts drop their storage.
cdcd_bootstrap: false
# If set, admin.token and the nodes' certificates, as cdcd.crt, are put into this directory on the
# machine that runs Ansible.
cdcd_credentials_dir: ""

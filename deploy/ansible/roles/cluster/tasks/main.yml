- name: Look for a cluster's data
  ansible.builtin.stat:
    path: /var/lib/cdcd/node.json
  register: cdcd_data

- name: Note the address, and whether this host is a member
  ansible.builtin.set_fact:
    cdcd_host: "{{ '[%s]' % cdcd_address if ':' in cdcd_address else cdcd_address }}"
    cdcd_is_member: "{{ cdcd_data.stat.exists }}"

- name: Choose the member to join through, or the founder
  ansible.builtin.set_fact:
    cdcd_members: "{{ cdcd_found }}"
    cdcd_first: "{{ (cdcd_found + ansible_play_hosts) | first }}"
  vars:
    cdcd_found: "{{ ansible_play_hosts | map('extract', hostvars) | selectattr('cdcd_is_member') | map(attribute='inventory_hostname') | list }}"

- name: Found no cluster unasked
  ansible.builtin.assert:
    that: cdcd_members | length > 0 or (cdcd_bootstrap | bool and ansible_play_hosts == ansible_play_hosts_all)
    fail_msg: No host has a cluster. To found one, have all hosts up, and give -e cdcd_bootstrap=true.
    quiet: true

- name: Copy the package
  ansible.builtin.copy:
    src: "{{ cdcd_package }}"
    dest: /var/cache/cdcd.deb
    mode: "0644"

- name: Install it, which restarts nothing
  ansible.builtin.apt:
    deb: /var/cache/cdcd.deb
  register: cdcd_installed

- name: Configure the node
  ansible.builtin.template:
    src: cdcd.conf.j2
    dest: /etc/cdcd/cdcd.conf
    mode: "0644"
    validate: /usr/sbin/cdcd --config %s --check-config
  register: cdcd_configured

- name: Note that a restart is due, so that a later run finishes what this one may not
  ansible.builtin.file:
    path: /run/cdcd.restart-due
    state: touch
    mode: "0644"
  when: cdcd_is_member and true in [cdcd_installed.changed, cdcd_configured.changed]

- name: Start or restart each node in turn, the first before the others
  ansible.builtin.include_tasks: node.yml
  loop: "{{ [cdcd_first] + ansible_play_hosts | reject('==', cdcd_first) | list }}"
  loop_control:
    loop_var: cdcd_turn
  when: not ansible_check_mode

- name: Collect the credentials
  ansible.builtin.include_tasks: credentials.yml
  when: cdcd_credentials_dir | length > 0 and not ansible_check_mode

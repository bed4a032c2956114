- name: Read the node's certificate and, on the founder, the first token
  ansible.builtin.slurp:
    src: "/var/lib/cdcd/{{ item }}"
  loop: [api.crt, admin.token]
  register: cdcd_files
  failed_when: false
  no_log: true

- name: Save them
  ansible.builtin.copy:
    content: "{{ cdcd_texts }}"
    dest: "{{ cdcd_credentials_dir }}/{{ item }}"
    mode: "0600"
  loop: [cdcd.crt, admin.token]
  loop_control:
    index_var: cdcd_place
  vars:
    cdcd_read: "{{ ansible_play_hosts | map('extract', hostvars, ['cdcd_files', 'results', cdcd_place]) | selectattr('content', 'defined') }}"
    cdcd_texts: "{{ (cdcd_read | map(attribute='content') | map('b64decode') | list)[: 1 if cdcd_place else None] | join }}"
  when: inventory_hostname == cdcd_first and cdcd_texts | length > 0
  delegate_to: localhost
  become: false
  no_log: true

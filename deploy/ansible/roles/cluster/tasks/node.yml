- name: Bring one node up, and stop the play if it does not get ready
  # With this condition on the include, the hosts would take their turns in the order of their answers.
  when: cdcd_turn == inventory_hostname
  any_errors_fatal: true
  block:
    - name: Read the cluster's key
      ansible.builtin.slurp:
        src: /var/lib/cdcd/cluster.key
      delegate_to: "{{ cdcd_first }}"
      register: cdcd_key
      no_log: true
      when: not cdcd_is_member and inventory_hostname != cdcd_first

    - name: Give it to the new node
      ansible.builtin.copy:
        content: "{{ cdcd_key.content | b64decode }}"
        dest: /run/cdcd.key
        owner: cdcd
        mode: "0600"
      no_log: true
      when: cdcd_key is not skipped

    - name: Tell it to found the cluster, or to join
      ansible.builtin.copy:
        content: "CDCD_FLAGS='{{ '--bootstrap' if inventory_hostname == cdcd_first else cdcd_join }}'\n"
        dest: /run/cdcd.flags
        mode: "0644"
      vars:
        cdcd_join: "--join {{ hostvars[cdcd_first].cdcd_host }}:8011 --cluster-key-file /run/cdcd.key"
      when: not cdcd_is_member

    - name: See whether a restart is due
      ansible.builtin.stat:
        path: /run/cdcd.restart-due
      register: cdcd_restart

    - name: Restart no node while another member is not ready
      ansible.builtin.uri:
        url: "https://{{ hostvars[item].cdcd_host }}:8010/readyz"
        validate_certs: false
        use_proxy: false
      loop: "{{ cdcd_members | reject('==', inventory_hostname) | list }}"
      register: cdcd_other
      until: cdcd_other.status == 200
      retries: 30
      delay: 1
      when: cdcd_restart.stat.exists

    - name: Run the node
      ansible.builtin.systemd:
        name: cdcd
        enabled: true
        state: "{{ 'restarted' if cdcd_restart.stat.exists else 'started' }}"

    - name: Wait until it has caught up
      ansible.builtin.uri:
        url: "https://{{ cdcd_host }}:8010/readyz"
        validate_certs: false
        use_proxy: false
      register: cdcd_ready
      until: cdcd_ready.status == 200
      retries: 120
      delay: 1
      when: cdcd_restart.stat.exists or not cdcd_is_member

    - name: Remove what was for this start only
      ansible.builtin.file:
        path: "/run/{{ item }}"
        state: absent
      loop: [cdcd.flags, cdcd.key, cdcd.restart-due]
      when: cdcd_ready is not skipped

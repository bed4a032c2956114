requires_ansible: ">=2.14.0"
action_groups:
  api: [activation, alias, ddc, drain, name, registrant, replace, review, settings, subsystem, zone]

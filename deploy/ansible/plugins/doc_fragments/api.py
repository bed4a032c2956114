"""The options that all modules share."""


class ModuleDocFragment:
    DOCUMENTATION = """
options:
  endpoints:
    description: The nodes' URLs, tried in turn. The default is CDC_ENDPOINT.
    type: list
    elements: str
    required: true
  token:
    description: An API token.
    type: str
  token_file:
    description: A file with one, where the module runs. The default is CDC_TOKEN_FILE.
    type: path
  ca_path:
    description: The certificates to trust. The default is CDC_CACERT.
    type: path
  comment:
    description: Why, for the audit log.
    type: str
  force:
    description: Go on though a host loses its last path, or an activation takes another's edit along.
    type: bool
    default: false
  for_review:
    description: Store the change until another person approves it. The result's review is its id.
    type: bool
    default: false
  lock_token:
    description: The token of the ZoneGroup's lock, if you hold it.
    type: str
notes:
  - In check mode and with --diff, the paths that hosts gain and lose come from the cluster's own preview.
"""

// What the console's JSDoc comments refer to: the API's answers, and its own few shapes.

type Query = Record<string, string | number | boolean | null | undefined>;
type Child = Node | string | number | null | undefined | false | Child[];
interface List<T> {
  items: T[];
  next: string | null;
}

interface Call {
  method: string;
  route: string;
  query?: Query;
  body?: unknown;
  headers?: Record<string, string>;
}

interface Problem {
  detail: string;
  code?: string;
  field?: string;
  reason?: string;
  state?: string;
}

interface Field {
  label: string;
  value?: string | boolean;
  choices?: string[];
  required?: boolean;
  fixed?: boolean;
  hint?: string;
}
interface Asking {
  style?: string;
  buttons?: HTMLButtonElement[];
  /** Gives whether the dialog is done. */
  work?: (pressed: HTMLElement) => Promise<boolean>;
  explain?: (error: unknown) => Child;
}
interface Change {
  title: Child;
  /** "" only shows the preview. */
  verb: string;
  /** Asked anew whenever the form has changed. It may throw for what was typed. */
  call: () => Call | Promise<Call>;
  form?: Child;
  /** The preview: from the first, only if it has harm or a warning, or nothing for a route that has none. */
  shows?: "first" | "harm" | "nothing";
  /** Below this role, the change becomes a review. The default is zoning. */
  role?: Token["role"];
  labels?: Record<string, string>;
  commented?: boolean;
  style?: string;
  relock?: () => Promise<unknown>;
  done?: () => unknown;
}

interface Definition {
  name: string;
  kind: "flag" | "number" | "word" | "nqns" | "subnets" | "groups" | "fabrics";
  default: unknown;
  meaning: string;
  min?: number;
  max?: number;
  choices?: string[];
}
interface Drain {
  address: string;
  entries: number;
  since: string;
  actor: string;
  comment: string;
}
interface Review {
  id: number;
  state: string;
  author: string;
  comment: string;
  created: string;
  expires: string;
  summary: string;
  role: Token["role"];
  paths_gained: number;
  paths_lost: number;
  needs_force: boolean;
  decided?: string;
  decided_by: string;
  reason: string;
  actions: {action: string; target: string; detail: string}[];
  preview: Preview;
}

interface Name {
  nqn: string;
  name: string;
  source: "admin" | "symbolic" | "alias";
}
interface Token {
  name: string;
  role: "viewer" | "editor" | "zoning" | "admin";
  expires: string;
}
interface ClusterNode {
  name: string;
  role: string;
  leader: boolean;
  reachable: boolean;
  ready: boolean;
  nvme: string[];
  version: string | null;
  applied_index?: number;
  connections?: number;
  disk_low?: boolean;
}
interface Cluster {
  nqn: string;
  leader: string | null;
  term: number;
  nodes: ClusterNode[];
}
interface Entry {
  connected_since?: string | null;
  last_seen?: string | null;
  id: number;
  nqn: string;
  trtype: string;
  traddr: string;
  trsvcid?: string;
  symbolic_name: string;
  entity_name: string;
  entity_version: string;
  source: string;
  ncc: boolean;
  owner: string;
  warning?: string;
  held?: boolean;
  drained?: boolean;
  from?: string[];
  approvable?: boolean;
  enforcement?: string;
  enforcement_detail?: string;
  hostid?: string;
}
interface Ddc {
  [option: string]: unknown;
  nqn: string | null;
  poll_seconds: number;
  id: number;
  entries: number;
  last_pull: string | null;
  traddr: string;
  trsvcid: string;
  state: string;
  ncc: boolean;
  last_error: string | null;
  hint: string | null;
}
interface Connection {
  nqn: string;
  ip: string;
  node: string;
  events_enabled: boolean;
  event_sent: boolean;
  stale_nodes?: string[];
}
interface ZoneName {
  zone: string;
  group: string;
  originator: string;
}
interface Reason {
  detail: string;
}
interface View extends List<Entry & {zones: ZoneName[]}> {
  zoning_enabled: boolean;
  genctr: number;
  zones: ZoneName[];
  subsystem?: {nqn: string; visible: boolean; reasons: Reason[]};
  known: boolean;
  connected: boolean;
  addresses: {ip: string; connected: boolean}[];
  hints: Reason[];
}
interface Seer {
  nqn: string | null;
  ip: string | null;
  known: boolean;
  connected: boolean;
  paths: number;
  zones: ZoneName[];
}
interface Use {
  kind: string;
  name: string;
  group?: string;
  originator?: string;
  active?: boolean;
  alias?: string;
}
interface Finding {
  severity: "error" | "warning" | "note";
  code: string;
  subject: string;
  detail: string;
  cure: string;
}
interface Member {
  role?: string;
  alias?: string;
  nqn?: string;
  ip?: string;
  protocol?: string;
  port?: number;
  portid?: number;
  adrfam?: string;
  vendor_type?: number;
}
/** A zone or an alias. */
interface Named {
  name: string;
  members: Member[];
  fabric_enforced?: boolean;
}
interface Summary {
  name: string;
  originator: string;
  key: number;
  generation: number;
  zone_count: number;
  locked: boolean;
  active?: boolean;
  differs_from_active?: boolean;
}
interface Group extends Summary {
  zones: Named[];
}
interface GroupLock {
  holder: string;
  source: string;
  expires: string;
  fence: number;
  token?: string;
}
interface Path {
  nqn: string;
  trtype?: string;
  traddr: string;
  trsvcid: string;
}
interface Edit {
  action: "add" | "change" | "remove";
  kind: "zone" | "alias";
  name: string;
  active?: boolean;
  added: Member[];
  removed: Member[];
  fields?: Record<string, [unknown, unknown]>;
}
interface Difference {
  edits: Edit[];
  edit_count: number;
}
interface HostEffect {
  nqn: string | null;
  ip: string | null;
  connected: boolean;
  gained: Path[];
  lost: Path[];
  loses_last_path_to: string[];
}
interface Preview {
  id: string;
  hosts: HostEffect[];
  paths_gained: number;
  paths_lost: number;
  needs_force: boolean;
  closes?: string[];
  needs_review?: boolean;
  needs_approval?: boolean;
  ddcs?: Record<string, Record<string, [unknown, unknown]>>;
  settings?: Record<string, [unknown, unknown]>;
  edits?: Edit[];
  edit_count?: number;
  truncated: boolean;
  warnings: string[];
}
interface Registrant {
  nqn: string;
  admitted: boolean;
  approved: boolean;
  addresses: string[];
  entries: number;
  waiting: {entries: number; zonegroups: string[]; agent: boolean; cure: string} | null;
}
interface Generation {
  generation: number;
  time: string;
  actor: string;
  audit?: number;
  comment?: string;
  rolled_back_to?: number;
}
interface AuditPath extends Omit<Path, "nqn"> {
  change: "gained" | "lost";
  host: string | null;
  ip: string | null;
  subsystem: string;
}
interface AuditRecord {
  entries?: AuditEntry[];
  id: number;
  time: string;
  actor: string;
  source: string;
  action: string;
  target: string;
  detail: string;
  comment?: string;
  edits?: Edit[];
  edit_count?: number;
  paths?: AuditPath[];
  paths_gained?: number;
  paths_lost?: number;
  truncated?: boolean;
}

/** A part of a page that loads its own content. */
interface Region {
  element: HTMLElement;
  refresh: () => Promise<void>;
}
interface Paged extends Region {
  restart: () => Promise<void>;
}
/** Makes a page. Whatever it hands to live is refreshed while the page is open. */
type Page = (parameters: URLSearchParams, live: (region: Region) => HTMLElement) => Child;

type HostDifference =
  | "missing"
  | "needs_key"
  | "extra"
  | "cdc_without_key"
  | "connected"
  | "leaving"
  | "grant_waits"
  | "revocation_waits";

interface Agent {
  nqn: string;
  target: string;
  connected: boolean;
  waiting: {
    id: string;
    reason: string;
    hosts: number;
    changes?: number;
    sample: {host: string; subsystem: string; change?: string}[];
  } | null;
  differences?: {subsystem: string; host: string; difference: HostDifference}[];
  omitted: number;
  enforced: number;
  pending: number;
  drifted: number;
  open: number;
  unenforced: number;
}

interface AuditEntry {
  change: string;
  subsystem: string;
  traddr: string;
  trsvcid: string;
}

interface Lacks {
  gaps: {detail: string}[];
  unknown: string[];
}

interface TimelineItem {
  time: string;
  node: string | null;
  kind: string;
  detail: string;
  host?: string | null;
  ip?: string | null;
  genctr?: number;
  subsystem?: string;
  traddr?: string;
  trsvcid?: string;
  record?: number;
}

interface Timeline extends List<TimelineItem>, Lacks {
  unreachable_nodes: string[];
}

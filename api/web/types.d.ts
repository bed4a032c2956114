// What the console's JSDoc comments refer to: the API's answers, and its own few shapes.

type Query = Record<string, string | number | boolean | null | undefined>;
type Child = Node | string | number | null | undefined | false | Child[];
interface List<T> {
  items: T[];
  next: string | null;
}

interface Token {
  name: string;
  role: "viewer" | "zoning" | "admin";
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
  nqn: string;
  trtype: string;
  traddr: string;
  trsvcid?: string;
  symbolic_name: string;
  entity_name: string;
  entity_version: string;
  source: string;
  ncc: boolean;
  hostid?: string;
}
interface Ddc {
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
}
interface ZoneName {
  zone: string;
  group: string;
  originator: string;
}
interface View extends List<Entry & {zones: ZoneName[]}> {
  zoning_enabled: boolean;
  genctr: number;
  zones: ZoneName[];
  subsystem?: {nqn: string; visible: boolean; reasons: {detail: string}[]};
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
  traddr: string;
  trsvcid: string;
}
interface Preview {
  hosts: {
    nqn: string | null;
    ip: string | null;
    connected: boolean;
    gained: Path[];
    lost: Path[];
    loses_last_path_to: string[];
  }[];
  paths_gained: number;
  paths_lost: number;
  needs_force: boolean;
  truncated: boolean;
  warnings: string[];
}
interface Generation {
  generation: number;
  time: string;
  actor: string;
}
interface AuditRecord {
  time: string;
  actor: string;
  source: string;
  action: string;
  target: string;
  detail: string;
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

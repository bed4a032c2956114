/* The doctor's checks of hosts, subsystems and DDCs. */
#include "api/inquiry/doctor.h"
#include "api/inquiry/sight.h"
#include "store/registry/claims.h"
#include "store/views/grants.h"

/* Hosts' pages are read until they have had so many entries, each page counting as some more. */
#define READ_ENTRIES_MAX 500000
#define PAGE_OVERHEAD 100

static const struct finding_kind
	ddc_lost = {SEVERITY_WARNING, "ddc_not_connected",
		    "'cdcctl ddc show ID' has the last error"},
	array_lost =
		{SEVERITY_WARNING, "subsystem_not_connected",
		 "check the array's link to the CDC; if it is gone for good, remove its entries"},
	idle = {SEVERITY_NOTE, "unzoned_subsystem", "add it to a zone, and activate"},
	unzoned = {SEVERITY_WARNING, "unzoned_host",
		   "add it to a zone, and activate; 'cdcctl hosts --unzoned' lists all"},
	locked_out = {SEVERITY_ERROR, "host_without_key", "cdcctl credentials set NQN FILE"},
	cloned = {SEVERITY_WARNING, "cloned_host",
		  "give each machine its own NQN, with 'nvme gen-hostnqn'"},
	flagged = {SEVERITY_WARNING, "flagged_entry",
		   "cdcctl subsystems approve ID, or: cdcctl subsystems remove ID"},
	agent_lost = {SEVERITY_WARNING, "agent_not_connected",
		      "start it on its target; if that is gone: cdcctl agents remove NQN"},
	revocation = {SEVERITY_WARNING, "revocation_waits",
		      "read 'cdcctl agents show NQN', then: cdcctl agents approve NQN"},
	unenforced = {SEVERITY_WARNING, "not_enforced", "see the manual's page on the agent"},
	public_entry = {SEVERITY_ERROR, "cdc_allowed_without_key",
			"take that NQN off the list, or give its entry a key; see the manual's "
			"page on connecting"},
	keyless_pull = {SEVERITY_WARNING, "pulled_without_key",
			"if that NQN is an allowed host there, give it a key; see the manual's "
			"page on connecting"},
	keyless_array = {SEVERITY_NOTE, "array_pulled_without_key",
			 "map no volume to that NQN on the array"},
	one_path = {SEVERITY_NOTE, "single_path", "zone a second port of the subsystem"};

/* nvmet and SPDK show a host only what it may use, and have no NQN of their own. */
static void check_pull_key(struct doctor *doctor, const struct ddc *ddc)
{
	const struct model *model = doctor->model;
	const struct credential *own = credentials_find(&model->credentials, ddc->target.subnqn);
	const struct credential *used =
		own ? own : credentials_find(&model->credentials, model->state.nqn);

	if (index_first(&model->registry.by_ddc, KEY_OF(ddc->id)) &&
	    !(ddc->target.flags & DDC_TLS) && !(used && used->ring.keys[KEY_HOST].len))
		doctor_report(doctor, ddc->nqn[0] ? &keyless_array : &keyless_pull,
			      ddcs_address(ddc),
			      "DDC %llu at %s shows its subsystems to %s, an NQN that any host can "
			      "read and use, and "
			      "no key is stored for it",
			      (unsigned long long)ddc->id, ddcs_address(ddc), model->state.nqn);
}

static bool check_difference(void *doctor, const char *subsystem, const char *host,
			     enum host_difference difference)
{
	if (difference == DIFFERENCE_CDC_WITHOUT_KEY)
		doctor_report(doctor, &public_entry, subsystem,
			      "%s allows the CDC's NQN without a key, so any host can use it",
			      subsystem);
	return true;
}

static void check_ddcs(struct doctor *doctor)
{
	char address[ENDPOINT_TEXT_SIZE];

	INDEX_EACH (link, &doctor->model->ddcs.by_id) {
		const struct ddc *ddc = link->item;

		endpoint_format(&ddc->target.endpoint, address);
		if (!ddc->connected)
			doctor_report(doctor, &ddc_lost, address,
				      "DDC %llu at %s is not being pulled, so its entries may be "
				      "out of date",
				      (unsigned long long)ddc->id, address);
		check_pull_key(doctor, ddc);
	}
}

static void check_agents(struct doctor *doctor)
{
	INDEX_EACH (link, &doctor->model->agents.by_nqn) {
		const char *nqn = agent_nqn(link->item);

		if (!presence_is_connected(&doctor->model->presence, nqn))
			doctor_report(doctor, &agent_lost, nqn, "the agent %s is not connected",
				      nqn);
		if (agent_waiting(link->item))
			doctor_report(doctor, &revocation, nqn,
				      "the agent %s waits for approval before it changes its lists",
				      nqn);
		agent_report_each_difference(((const struct agent *)link->item)->report,
					     check_difference, doctor);
	}
}

static void check_enforcement(struct doctor *doctor, const struct index_link *ports)
{
	const char *detail;

	for (; ports; ports = ports->next) {
		if (grants_enforcement(&doctor->model->views, ports->item, &detail) >=
		    ENFORCEMENT_DRIFTED) {
			doctor_report(doctor, &unenforced, index_key(ports), "%s: %s",
				      index_key(ports), detail);
			return;
		}
	}
}

static void check_subsystem(struct doctor *doctor, const struct index_link *ports, void *unused)
{
	const struct model *model = doctor->model;
	const char *nqn = index_key(ports);
	bool is_zoned = false;
	size_t lost = 0, all = 0;

	if (((const struct entry *)ports->item)->record->subtype != SUBTYPE_NVME)
		return;
	check_enforcement(doctor, ports);
	for (; ports; ports = ports->next, all++) {
		const struct entry *entry = ports->item;
		const char *warning = claims_warning(&model->registry, entry);

		if (warning && !(entry->marks & MARK_DRAINED))
			doctor_report(doctor, &flagged, nqn, "entry %llu, of %s at %s: %s",
				      (unsigned long long)entry->id, nqn, entry->record->traddr,
				      warning);
		lost += entry->ncc && !entry->ddc;
		is_zoned = is_zoned || active_zones_has_entry(&model->views.zones,
							      state_now(&model->state), entry);
	}
	if (lost)
		doctor_report(
			doctor, &array_lost, nqn,
			"whoever registered %zu of the %zu ports of %s is connected to no node",
			lost, all, nqn);
	if (!is_zoned && model->state.settings.zoning_enabled)
		doctor_report(doctor, &idle, nqn, "the subsystem %s is in no active zone", nqn);
}

/* The first subsystem that has several ports, of which the host is given only one. */
static const char *single_path_of(const struct sight *sight)
{
	json_t *counts = json_object();
	const char *found = NULL;

	VEC_EACH (const struct entry *, entry, &sight->entries)
		json_object_set_new(counts, entry->record->nqn,
				    json_boolean(!json_object_get(counts, entry->record->nqn)));
	VEC_EACH (const struct entry *, entry, &sight->entries) {
		if (found || !json_is_true(json_object_get(counts, entry->record->nqn)))
			continue;
		for (const struct index_link *link = index_siblings(&entry->by_nqn); link;
		     link = link->next)
			if (((const struct entry *)link->item)->by_path.bucket !=
			    entry->by_path.bucket)
				found = entry->record->nqn;
	}
	json_decref(counts);
	return found;
}

struct reading {
	size_t entries;
	/* What the last page that was read follows from, and the subsystem that has one path in it.
	 */
	struct buf key, single;
};

/* Hosts that are in the same aliases and zones have the same page. */
static void read_page(struct model *model, const char *nqn, struct reading *reading)
{
	struct host_addresses from;
	struct buf key = {0};
	struct sight sight;

	hosts_addresses(&model->views, nqn, &from);
	buf_u64(&key, model->state.counters.revision);
	active_zones_describe_host(&model->views.zones, nqn, &(struct ip){0}, &key);
	for (const struct host_address *it = from.items; it < from.items + from.count; it++) {
		buf_u32(&key, view_network(&model->state.settings, &it->ip, &it->dialled));
		buf_u8(&key, it->evidence);
		active_zones_describe_host(&model->views.zones, nqn, &it->ip, &key);
	}
	if (!buf_equal(&key, &reading->key)) {
		sight_open(&sight, model, nqn, (struct ip){0}, (struct ip){0}, NULL);
		reading->entries += PAGE_OVERHEAD + sight.entries.len + sight.zones.len;

		const char *single = single_path_of(&sight);
		reading->single.len = 0;
		buf_printf(&reading->single, "%s", single ? single : "");
		sight_close(&sight);
	}
	buf_free(&reading->key);
	reading->key = key;
}

static void check_host(struct doctor *doctor, const struct index_link *entries, void *context)
{
	struct model *model = doctor->model;
	const struct entry *entry = entries->item;
	const char *nqn = entry->record->nqn;
	struct reading *reading = context;

	if (hosts_seem_cloned(&model->registry, entry))
		doctor_report(doctor, &cloned, nqn, "several machines use the host NQN %s", nqn);
	if (!model->state.settings.zoning_enabled)
		return;
	if (hosts_is_unzoned(&model->views, nqn)) {
		doctor_report(doctor, &unzoned, nqn,
			      "the host %s is in no active zone, so it sees nothing", nqn);
		return;
	}
	if (sight_lacks_key(model, nqn)) {
		doctor_report(doctor, &locked_out, nqn,
			      "the host %s is zoned, but has no key and is given no page", nqn);
		return;
	}
	if (reading->entries > READ_ENTRIES_MAX)
		return;
	read_page(model, nqn, reading);
	if (reading->single.len)
		doctor_report(doctor, &one_path, nqn, "the host %s has only one path to %s", nqn,
			      buf_text(&reading->single));
}

void doctor_check_fabric(struct doctor *doctor)
{
	const struct registry *registry = &doctor->model->registry;
	struct reading reading = {0};

	check_ddcs(doctor);
	check_agents(doctor);
	doctor_each_key(doctor, &registry->by_nqn[ENTRY_SUBSYSTEM], check_subsystem, NULL);
	doctor_each_key(doctor, &registry->by_nqn[ENTRY_HOST], check_host, &reading);
	buf_free(&reading.key);
	buf_free(&reading.single);
}

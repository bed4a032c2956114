#include "server/controller/logs.h"

#include "server/controller/admission.h"
#include "server/controller/agent.h"
#include "server/controller/dispatch.h"
#include "server/controller/events.h"
#include "server/controller/transfer.h"
#include "server/controller/waiting.h"

#define PIN_MS 30000
/* Beyond this, pins last only as long as a host that reads promptly needs. */
#define PAGE_BYTES_MAX (128 * MIB)
#define SHORT_PIN_MS 500
#define TABLE_SIZE 1024
#define EFFECTS_SIZE 4096
#define ERROR_SIZE 64

enum {
	SUPPORTED = 1,
	INDEX_OFFSETS = 2,
	CONTROLLER_SCOPE = 1 << 21
};

struct log_read {
	uint16_t cid;
	unsigned lid, lsp;
	uint64_t offset, len;
	bool by_index;
};

static bool wants_all(const struct model *model, const struct viewer *viewer, enum log_kind log,
		      unsigned lsp)
{
	return (lsp & (log == LOG_HOSTS ? LSP_ALL_HOSTS : LSP_ALL_SUBSYSTEMS)) &&
	       view_is_privileged(&model->views, viewer, log);
}

/* PLEO is for DDCs; here it has no effect, and its flag stays clear. */
static void set_format(struct logpage *page, enum log_kind log, unsigned lsp, bool all)
{
	page->extended = log == LOG_HOSTS || (lsp & LSP_EXTENDED);
	if (log == LOG_HOSTS)
		page->flags = all ? LSP_ALL_HOSTS : 0;
	else
		page->flags = (uint8_t)((lsp & LSP_EXTENDED) | (all ? LSP_ALL_SUBSYSTEMS : 0));
}

uint64_t logs_genctr(const struct model *model, const struct viewer *viewer, enum log_kind log,
		     unsigned lsp)
{
	return view_genctr(&model->views, viewer, log, wants_all(model, viewer, log, lsp));
}

struct logpage logs_current(struct model *model, const struct viewer *viewer, enum log_kind log,
			    unsigned lsp)
{
	bool all = wants_all(model, viewer, log, lsp);
	struct logpage page = {.genctr = view_genctr(&model->views, viewer, log, all)};

	if (log == LOG_DISCOVERY)
		page.parts[0] = view_own_page(&model->views, viewer);
	page.parts[1] = view_page(&model->views, viewer, log, all);
	set_format(&page, log, lsp, all);
	return page;
}

/* Leaves in the pin the page that this read must come from. False if that one is gone. */
static bool choose_page(struct session *session, enum log_kind log, const struct log_read *read)
{
	struct model *model = session_model(session);
	struct log_state *state = &session->logs[log];
	bool all = wants_all(model, &session->viewer, log, read->lsp);
	bool held = state->pinned.parts[1] && state->pinned_all == all;

	state->pinned_ms = session_now(session);
	if (read->offset == 0 || !held) {
		bool still = held && state->pinned_revision == model->state.counters.revision;
		bool same =
			still || (state->pinned_all == all &&
				  state->pinned.genctr ==
					  view_genctr(&model->views, &session->viewer, log, all));

		if (read->offset && !state->pinned.parts[1] && state->unfinished && !same)
			return false;
		if (!held || !same) {
			logpage_free(&state->pinned);
			state->pinned = logs_current(model, &session->viewer, log, read->lsp);
		}
		state->pinned_all = all;
		state->pinned_revision = model->state.counters.revision;
	}
	set_format(&state->pinned, log, read->lsp, all);
	state->reads_all |= all;
	return true;
}

static enum status read_view(struct session *session, enum log_kind log,
			     const struct log_read *read)
{
	struct log_state *state = &session->logs[log];
	const struct logpage *page = &state->pinned;
	uint64_t offset = read->offset;

	if (!choose_page(session, log, read))
		return STATUS_DISCOVER_RESTART;
	if (read->by_index ? !logpage_offset_of(page, read->offset, &offset)
			   : offset > logpage_size(page))
		return STATUS_INVALID_FIELD;
	transfer_send_log(session, read->cid, page, offset, read->len);
	if (offset == 0)
		state->seen[state->pinned_all] = page->genctr;
	state->unfinished = offset + read->len < logpage_size(page);
	if (!state->unfinished || logpage_count(page) == 0) {
		if (log == LOG_DISCOVERY &&
		    (!state->delivered || state->delivered_genctr != page->genctr))
			session_note(session, session->viewer.nqn, CAUSE_READ, page->genctr);
		state->delivered = true;
		state->delivered_genctr = page->genctr;
	}
	/* Whatever RAE says: libnvme before 1.5 sets it on every read of most logs. */
	state->masked = false;
	events_check(session);
	return STATUS_OK;
}

static bool may_read_registered(const struct session *session)
{
	return !session->is_host && admission_as_registrant(session, &(struct outcome){0});
}

/* Nothing is pinned: its one reader, cdcctl register, checks GENCTR after the last piece. */
static enum status read_registered(struct session *session, const struct log_read *read)
{
	if (!may_read_registered(session))
		return STATUS_INVALID_LOG;

	struct page *entries =
		view_registered_page(&session_model(session)->views, session->viewer.nqn);
	struct logpage page = {.genctr = entries->revision, .parts[1] = entries};
	bool valid = !read->by_index && read->offset <= logpage_size(&page);

	if (valid)
		transfer_send_log(session, read->cid, &page, read->offset, read->len);
	logpage_free(&page);
	return valid ? STATUS_OK : STATUS_INVALID_FIELD;
}

static void put_slot(struct buf *table, size_t i, uint32_t value)
{
	put32(table->data + 4 * i, value);
}

static void list_logs(const struct session *session, struct buf *table)
{
	const struct model *model = session_model(session);
	unsigned discovery = LSP_EXTENDED, hosts = 0;

	if (view_is_privileged(&model->views, &session->viewer, LOG_DISCOVERY))
		discovery |= LSP_ALL_SUBSYSTEMS;
	if (view_is_privileged(&model->views, &session->viewer, LOG_HOSTS))
		hosts |= LSP_ALL_HOSTS;
	buf_extend(table, TABLE_SIZE);
	put_slot(table, LID_SUPPORTED, SUPPORTED);
	put_slot(table, LID_ERRORS, SUPPORTED);
	put_slot(table, LID_EFFECTS, SUPPORTED);
	put_slot(table, LID_FEATURES, SUPPORTED);
	put_slot(table, LID_DISCOVERY, SUPPORTED | INDEX_OFFSETS | discovery << 16);
	put_slot(table, LID_HOSTS, SUPPORTED | INDEX_OFFSETS | hosts << 16);
	put_slot(table, LID_AVE, SUPPORTED);
	put_slot(table, LID_REGISTERED, may_read_registered(session));
	put_slot(table, LID_ACCESS, agent_is_offered(session));
}

static void list_effects(const struct session *session, struct buf *table)
{
	buf_extend(table, EFFECTS_SIZE);
	for (unsigned opcode = 0; opcode <= UINT8_MAX; opcode++)
		put_slot(table, opcode, dispatch_supports((uint8_t)opcode));
}

static void list_features(const struct session *session, struct buf *table)
{
	buf_extend(table, TABLE_SIZE);
	put_slot(table, FEATURE_EVENTS, SUPPORTED | CONTROLLER_SCOPE);
	put_slot(table, FEATURE_KEEP_ALIVE, SUPPORTED | CONTROLLER_SCOPE);
}

/* Base specification 2.0, 5.16.1.2. It has one entry, as ELPE says. */
static void list_errors(const struct session *session, struct buf *table)
{
	uint8_t *entry = buf_extend(table, ERROR_SIZE);

	if (!session->errors.count)
		return;
	put64(entry, session->errors.count);
	put16(entry + 10, session->errors.cid);
	put16(entry + 12, session->errors.status);
	put16(entry + 14, UINT16_MAX); /* no parameter is named */
	entry[29] = TRTYPE_TCP;
}

/* The CDC checks keys itself, so it has no authentication server to list. */
static void list_verifiers(const struct session *session, struct buf *table)
{
	logpage_render(&(struct logpage){0}, 0, buf_extend(table, LOG_HEADER_SIZE),
		       LOG_HEADER_SIZE);
}

static enum status read_table(struct session *session, const struct log_read *read)
{
	static void (*const makers[UINT8_MAX + 1])(const struct session *,
						   struct buf *) = {[LID_SUPPORTED] = list_logs,
								    [LID_ERRORS] = list_errors,
								    [LID_EFFECTS] = list_effects,
								    [LID_FEATURES] = list_features,
								    [LID_AVE] = list_verifiers};
	struct buf table = {0};

	if (!makers[read->lid])
		return STATUS_INVALID_LOG;
	makers[read->lid](session, &table);
	if (read->by_index || read->offset > table.len) {
		buf_free(&table);
		return STATUS_INVALID_FIELD;
	}
	buf_consume(&table, read->offset);
	transfer_send_bytes(session, read->cid, &table, read->len, 0);
	return STATUS_OK;
}

/* A session reads what it has written. A host's entry is mostly no part of its Discovery log. */
static bool awaits_registration(const struct session *session, unsigned lid)
{
	return session->unapplied_count &&
	       (lid != LID_DISCOVERY || !session->is_host ||
		session_model(session)->state.settings.ncc_shown_to != NCC_EVERYONE);
}

void logs_get(struct session *session, const struct nvme_command *command)
{
	uint32_t low = command_dword(command, 10), high = command_dword(command, 11);
	struct log_read read = {.cid = command->cid,
				.lid = low & 0xff,
				.lsp = low >> 8 & 0x7f,
				.offset = get64(command->sqe + SQE_AT_DWORD(12)),
				.len = ((uint64_t)(high << 16 | low >> 16) + 1) * 4,
				.by_index = command_dword(command, 14) & LOG_BY_INDEX};
	enum status status;

	if (awaits_registration(session, read.lid)) {
		waiting_add(session, command, WAIT_FOR_REGISTRATION);
		return;
	}
	if (!read.by_index && read.offset % 4)
		status = STATUS_INVALID_FIELD;
	else if (!transfer_check_read(session, command, read.len))
		return;
	else if (read.lid == LID_ACCESS && !read.by_index)
		status = agent_read_log(session, read.cid, read.offset, read.len);
	else if (read.lid == LID_REGISTERED)
		status = read_registered(session, &read);
	else if (read.lid == LID_DISCOVERY || read.lid == LID_HOSTS)
		status = read_view(session, read.lid - LID_DISCOVERY, &read);
	else
		status = read_table(session, &read);
	if (status)
		session_complete(session, command->cid, status, 0);
}

void logs_begin(struct session *session)
{
	for (enum log_kind log = 0; log < LOGS; log++)
		session->logs[log].seen[0] =
			view_genctr(&session_model(session)->views, &session->viewer, log, false);
}

void logs_reset(struct session *session)
{
	controller_release(session->controller, &session->access_log);
	for (enum log_kind log = 0; log < LOGS; log++) {
		logpage_free(&session->logs[log].pinned);
		session->logs[log].masked = session->logs[log].unfinished = false;
	}
}

void logs_expire_pins(struct session *session, uint64_t now)
{
	uint64_t lifetime = page_total_bytes() > PAGE_BYTES_MAX ? SHORT_PIN_MS : PIN_MS;

	for (enum log_kind log = 0; log < LOGS; log++) {
		struct log_state *state = &session->logs[log];

		if (now - state->pinned_ms >= lifetime)
			logpage_free(&state->pinned);
	}
}

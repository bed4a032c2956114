/* Send Discovery Log Page (TP8016 5.NEWNEW1). */
#include "server/controller/logs.h"
#include "server/pull/jobs.h"

/* RLPS, in place in dword 10. A failure comes with the status Internal Error. */
#define LOG_VALID 0U
#define LOG_NOT_ALLOWED (2U << 30)
#define LOG_FAILED (3U << 30 | (uint32_t)STATUS_INTERNAL << 16)
#define WANTS_UPDATES (1U << 31)

static void piece_sent(struct puller *puller, const struct completion *completion);

static void send_piece(struct puller *puller, uint32_t status)
{
	struct association *on = &puller->on;
	uint64_t offset = on->sending.offset;
	size_t len = status == LOG_VALID ? MIN_OF(logpage_size(&on->sending.page) - offset,
						  on->host.transfer_max)
					 : 0;
	struct buf data = {0};

	if (len)
		logpage_render(&on->sending.page, offset, buf_extend(&data, len), len);
	on->sending.offset += len;
	puller_run(puller,
		   (struct sqe){OP_SDLP,
				0,
				{status | (uint32_t)on->sending.lsp << 8 | on->sending.lid,
				 (uint32_t)(len / 4), (uint32_t)offset, (uint32_t)(offset >> 32)}},
		   &data, 0, piece_sent);
}

/* If that failed, the next pull tries again. */
static void wish_recorded(struct puller *puller, const struct outcome *outcome)
{
	puller_done(puller);
}

static void piece_sent(struct puller *puller, const struct completion *completion)
{
	struct association *on = &puller->on;
	unsigned log = on->sending.lid - (unsigned)LID_DISCOVERY;

	if (completion->status) {
		puller_warn(puller, "it refused the log %02Xh that it had asked for",
			    on->sending.lid);
	} else if (on->sending.offset && on->sending.offset < logpage_size(&on->sending.page)) {
		send_piece(puller, LOG_VALID);
		return;
	}
	/* A wish for updates lasts until the next SDLP of that log, and so beyond a connection. */
	if (log < LOGS) {
		puller->resend[log].wanted =
			!completion->status && (completion->result & WANTS_UPDATES);
		puller->resend[log].lsp = on->sending.lsp;
		puller->resend[log].genctr = on->sending.offset ? on->sending.page.genctr : 0;
	}
	logpage_free(&on->sending.page);
	if (!profile_record(puller, wish_recorded))
		puller_done(puller);
}

static void cleared(struct puller *puller, const struct outcome *barrier)
{
	struct association *on = &puller->on;
	char name[NQN_SIZE];
	struct viewer viewer = puller_viewer(puller, name);

	if (barrier->code == OUTCOME_OK)
		on->sending.page = logs_current(puller_model(puller), &viewer,
						on->sending.lid - LID_DISCOVERY, on->sending.lsp);
	send_piece(puller, barrier->code == OUTCOME_OK ? LOG_VALID : LOG_FAILED);
}

void send_log_start(struct puller *puller, uint8_t lid, uint8_t lsp)
{
	struct association *on = &puller->on;

	on->sending.lid = lid;
	on->sending.lsp = lsp;
	on->sending.offset = 0;
	on->sending.page = (struct logpage){0}; /* which is log 72h, as logs.c gives it */
	if (lid != LID_DISCOVERY && lid != LID_HOSTS) {
		send_piece(puller, lid == LID_AVE ? LOG_VALID : LOG_NOT_ALLOWED);
		return;
	}
	puller_await(puller, NULL, cleared);
}

bool send_log_resend(struct puller *puller)
{
	char name[NQN_SIZE];

	for (enum log_kind log = 0; log < LOGS; log++) {
		if (!puller->resend[log].wanted)
			continue;
		struct viewer viewer = puller_viewer(puller, name);
		if (logs_genctr(puller_model(puller), &viewer, log, puller->resend[log].lsp) !=
		    puller->resend[log].genctr) {
			send_log_start(puller, (uint8_t)(LID_DISCOVERY + log),
				       puller->resend[log].lsp);
			return true;
		}
	}
	return false;
}

/* What the owner of a DDC has found out is replicated, so that the next owner starts from it. */
#include "server/pull/jobs.h"
#include "store/registry/pulled.h"

void profile_inherit(struct puller *puller, const struct ddc_profile *profile)
{
	puller->scope = profile->scope;
	quirks_inherit(&puller->quirks, profile->quirks,
		       puller_now(puller) + puller_poll_ms(puller));
	/* Nothing says which version it has, so it is sent the log once more. */
	for (enum log_kind log = 0; log < LOGS; log++) {
		puller->resend[log].wanted = profile->resend[log];
		puller->resend[log].lsp = profile->resend[log] - 1;
	}
}

bool profile_record(struct puller *puller, puller_resume next)
{
	const struct model *model = puller_model(puller);
	const struct ddc *ddc = ddcs_find(&model->ddcs, puller->id);
	struct ddc_profile now = {puller->scope, .quirks = puller->quirks.avoided};

	for (enum log_kind log = 0; log < LOGS; log++)
		now.resend[log] = puller->resend[log].wanted ? puller->resend[log].lsp + 1 : 0;
	if (!ddc || (now.scope == ddc->profile.scope && now.quirks == ddc->profile.quirks &&
		     memcmp(now.resend, ddc->profile.resend, sizeof(now.resend)) == 0))
		return false;

	struct buf command = pulled_profile_command(puller->id, puller->epoch, &now);
	puller_await(puller, &command, next);
	return true;
}

/* Registers with a DDC, by DIM as a CDC, the hosts that are zoned with its subsystems. */
#include "common/text.h"
#include "server/pull/jobs.h"
#include "server/wire/dim.h"

#define DIM_BYTES (256 * KIB)

/* Those of the Entry Key. */
static int order_hosts(const void *a, const void *b)
{
	const struct record *left = a, *right = b;
	int order = strcmp(left->nqn, right->nqn);

	if (!order)
		order = strcmp(left->traddr, right->traddr);
	return order ? order : left->trtype - right->trtype;
}

static struct vec sorted(const struct page *page)
{
	struct vec records = {0};

	for (size_t i = 0; page && i < page->count; i++)
		vec_push(&records, page->items[i].record);
	vec_sort_unique(&records, order_hosts);
	return records;
}

/* On a new connection everything is sent again, since the DDC may have restarted. */
static void compare(struct puller *puller)
{
	struct association *on = &puller->on;
	struct vec told = sorted(puller->registered_hosts), now = sorted(on->hosts.page);

	for (size_t i = 0, k = 0; i < told.len || k < now.len;) {
		int order = i == told.len  ? 1
			    : k == now.len ? -1
					   : order_hosts(told.items[i], now.items[k]);

		if (order < 0)
			vec_push(&on->hosts.gone, told.items[i]);
		else if (order > 0 || !on->hosts_known ||
			 !record_equal(told.items[i], now.items[k]))
			vec_push(&on->hosts.fresh, now.items[k]);
		i += order <= 0;
		k += order >= 0;
	}
	vec_free(&told);
	vec_free(&now);
}

static void send_some(struct puller *puller, struct vec *records, enum registration_task task,
		      puller_step next)
{
	struct dim_header header = {.extended = true,
				    .entity = ENTITY_CDC,
				    .key = KEY_BY_TRADDR,
				    .name = "cdcd",
				    .version = PACKAGE_VERSION};
	size_t size = DIM_HEADER_SIZE, limit = MIN_OF(puller->on.host.transfer_max, DIM_BYTES);
	struct vec some = {0};
	struct buf data = {0};

	while (records->len &&
	       (size += entry_wire_size(records->items[records->len - 1], true)) <= limit)
		vec_push(&some, records->items[--records->len]);
	text_copy(header.eid, sizeof(header.eid), puller_model(puller)->state.nqn);
	dim_encode(&data, &header, &some);
	vec_free(&some);
	puller_run(puller, (struct sqe){OP_DIM, 0, {task}}, &data, 0, next);
}

static void go_on(struct puller *puller, const struct completion *completion)
{
	struct association *on = &puller->on;

	if (!completion->status && on->hosts.gone.len) {
		send_some(puller, &on->hosts.gone, TASK_DEREGISTER, go_on);
		return;
	}
	if (!completion->status && on->hosts.fresh.len) {
		send_some(puller, &on->hosts.fresh, TASK_REGISTER, go_on);
		return;
	}
	on->hosts_known = !completion->status;
	if (completion->status) {
		puller_warn(puller, "it refused to register hosts");
	} else {
		page_unref(puller->registered_hosts);
		puller->registered_hosts = page_ref(on->hosts.page);
	}
	vec_free(&on->hosts.gone);
	vec_free(&on->hosts.fresh);
	puller_done(puller);
}

bool register_hosts_start(struct puller *puller)
{
	struct association *on = &puller->on;
	struct model *model = puller_model(puller);
	char name[NQN_SIZE];

	if (!(puller->target.flags & DDC_REGISTER_HOSTS))
		return false;
	if (on->host.dctype != DCTYPE_DDC) {
		puller_warn(puller, "register_hosts is set, but it does not take DIM commands");
		return false;
	}
	struct viewer viewer = puller_viewer(puller, name);
	uint64_t genctr = view_genctr(&model->views, &viewer, LOG_HOSTS, false);
	if (on->hosts.page && genctr == on->hosts.genctr)
		return false;
	page_unref(on->hosts.page);
	on->hosts.page = view_page(&model->views, &viewer, LOG_HOSTS, false);
	on->hosts.genctr = genctr;
	compare(puller);
	go_on(puller, &(struct completion){0});
	return true;
}

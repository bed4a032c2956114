AM_CPPFLAGS = -I$(srcdir) -include config.h $(BASE_CFLAGS) $(DAEMON_CFLAGS) $(RAFT_CFLAGS) \
	$(CURL_CFLAGS) $(CHECK_CFLAGS)
# The assembler's search path is for the files that api/embed.h compiles in.
AM_CFLAGS = -std=c11 -pthread -Wa,-I$(srcdir) $(MODE_CFLAGS)
AM_LDFLAGS = $(MODE_LDFLAGS)
ARFLAGS = cr

sbin_PROGRAMS = cdcd
bin_PROGRAMS = cdcctl
noinst_LIBRARIES = libdaemon.a libcommon.a
daemon_libraries = $(noinst_LIBRARIES) $(RAFT_LIBS) $(DAEMON_LIBS) $(BASE_LIBS)

libcommon_a_SOURCES = \
	common/addr.c common/addr.h common/buf.c common/buf.h common/bytes.h common/clock.h \
	common/error.c common/error.h common/fiber.c common/fiber.h common/file.c common/file.h \
	common/index.c common/index.h \
	common/json.c common/json.h common/list.c common/list.h common/log.c common/log.h \
	common/mem.c common/mem.h common/metric.c common/metric.h common/net.c common/net.h \
	common/nqn.c common/nqn.h common/nvme.h common/secret.c common/secret.h common/stream.c \
	common/stream.h common/text.c common/text.h common/throttle.c common/throttle.h \
	common/tls.c common/tls.h common/vec.c common/vec.h

libdaemon_a_SOURCES = store/aliases.c store/aliases.h store/audit.c store/audit.h store/command.c \
	store/command.h store/credentials.c store/credentials.h store/db.c store/db.h store/ddcs.c \
	store/ddcs.h store/delta.c store/delta.h store/drift.c store/drift.h store/edit.c \
	store/edit.h store/enforce.c store/enforce.h store/groups.c store/groups.h store/history.c \
	store/history.h store/impact.c store/impact.h store/locks.c store/locks.h store/member.c \
	store/member.h store/model.c store/model.h store/nodes.c store/nodes.h store/page.c \
	store/page.h store/parts.c store/parts.h store/presence.c store/presence.h \
	store/preview.c store/preview.h \
	store/pulled.c store/pulled.h store/record.c store/record.h store/registration.c \
	store/registration.h store/registry.c store/registry.h store/rotation.c store/rotation.h \
	store/schema.c store/schema.h store/sessions.c store/sessions.h store/settings.c \
	store/settings.h store/snapshot.c store/snapshot.h store/stamps.c store/stamps.h \
	store/tokens.c store/tokens.h store/view.c store/view.h store/zonegroup.c \
	store/zonegroup.h store/zoneset.c store/zoneset.h store/zoning.c store/zoning.h \
	cluster/ask.c cluster/ask.h cluster/batch.c cluster/batch.h cluster/cluster.c \
	cluster/cluster.h cluster/commits.c cluster/commits.h cluster/consensus.c \
	cluster/consensus.h cluster/datadir.c cluster/datadir.h cluster/engine.h \
	cluster/failover.c cluster/failover.h cluster/guard.c cluster/guard.h cluster/join.c \
	cluster/join.h cluster/libraft.h cluster/link.c cluster/link.h cluster/mailbox.c \
	cluster/mailbox.h cluster/membership.c cluster/membership.h cluster/mesh.c cluster/mesh.h \
	cluster/peer.c cluster/peer.h cluster/proposals.c cluster/proposals.h cluster/secrets.c \
	cluster/secrets.h cluster/steer.c cluster/steer.h cluster/transport.c cluster/transport.h \
	cluster/upkeep.c cluster/upkeep.h server/options.c server/options.h server/auth/chap.c \
	server/auth/chap.h server/auth/dh.c server/auth/dh.h server/auth/psk.c server/auth/psk.h \
	server/controller/admin.c server/controller/admin.h server/controller/admission.c \
	server/controller/admission.h server/controller/auth.c server/controller/auth.h \
	server/controller/cntlid.c server/controller/cntlid.h server/controller/connection.c \
	server/controller/connection.h server/controller/controller.c \
	server/controller/controller.h server/controller/dispatch.c server/controller/dispatch.h \
	server/controller/events.c server/controller/events.h server/controller/fabric_zoning.c \
	server/controller/fabric_zoning.h server/controller/fabrics.c server/controller/fabrics.h \
	server/controller/kickstart.c server/controller/kickstart.h server/controller/listener.c \
	server/controller/listener.h server/controller/logs.c server/controller/logs.h \
	server/controller/register.c server/controller/register.h server/controller/roster.c \
	server/controller/roster.h server/controller/session.c server/controller/session.h \
	server/controller/transfer.c server/controller/transfer.h server/controller/turn.c \
	server/controller/turn.h server/mdns/avahi_loop.c server/mdns/avahi_loop.h \
	server/mdns/mdns.c server/mdns/mdns.h server/mdns/responder.c \
	server/mdns/responder.h server/pull/associate.c server/pull/authenticate.c \
	server/pull/fetch.c server/pull/initiator.c server/pull/initiator.h server/pull/jobs.h \
	server/pull/puller.c server/pull/puller.h server/pull/pulls.c server/pull/pulls.h \
	server/pull/register_hosts.c server/pull/request.c server/pull/send_log.c \
	server/wire/dim.c server/wire/dim.h server/wire/entry.c server/wire/entry.h \
	server/wire/kickstart.c server/wire/kickstart.h server/wire/logpage.c \
	server/wire/logpage.h server/wire/pdu.c server/wire/pdu.h server/wire/pulled.c \
	server/wire/pulled.h server/wire/zoning.c server/wire/zoning.h api/access.c api/api.c \
	api/api.h api/backup.c api/certificate.c api/certificate.h api/config.c api/console.c \
	api/ddc_json.c api/ddc_json.h api/delivery.c api/embed.h api/entries.c api/entry_json.c \
	api/entry_json.h api/events.c api/events.h api/explain.c api/handlers.h api/hangups.c \
	api/hangups.h api/health.c api/members.c api/metrics.c api/openapi.c api/plan.c api/plan.h \
	api/plan_changes.c api/plan_document.c api/pulls.c api/reply.c api/request.c api/request.h \
	api/routes.c api/routes.h api/ruleset.c api/zone_json.c api/zone_json.h api/zones.h \
	api/zones_read.c api/zones_write.c

api/openapi.$(OBJEXT): api/openapi.json

console_files = \
	api/web/aliases.js api/web/api.js api/web/audit.js api/web/console.css api/web/dom.js \
	api/web/group.js api/web/groups.js api/web/icon.svg api/web/index.html api/web/locks.js \
	api/web/main.js api/web/matrix.js api/web/members.js api/web/overview.js \
	api/web/preview.js api/web/registry.js api/web/widgets.js
api/console.$(OBJEXT): $(console_files)

cdcd_SOURCES = server/main.c
cdcd_LDADD = $(daemon_libraries)

cdcctl_SOURCES = \
	api/ctl/backup.c api/ctl/client.c api/ctl/client.h api/ctl/command.c api/ctl/command.h \
	api/ctl/commands.c api/ctl/csv.h api/ctl/csv_read.c api/ctl/csv_write.c api/ctl/discover.c \
	api/ctl/drill.c api/ctl/host.c api/ctl/host.h api/ctl/kickstart.c api/ctl/main.c \
	api/ctl/print.c api/ctl/print.h api/ctl/register.c api/ctl/sheet.c api/ctl/sheet.h
cdcctl_LDADD = libcommon.a -lcsv $(CURL_LIBS) $(BASE_LIBS)

if HAVE_CHECK
check_PROGRAMS = tests/unit/unit
TESTS = tests/unit/unit
endif
tests_unit_unit_SOURCES = \
	tests/unit/main.c tests/unit/simulation.c tests/unit/simulation.h tests/unit/suites.h \
	tests/unit/test_auth.c tests/unit/test_common.c tests/unit/test_guard.c \
	tests/unit/test_model.c tests/unit/test_wire.c
tests_unit_unit_LDADD = $(daemon_libraries) $(CHECK_LIBS)

EXTRA_PROGRAMS = tests/bench/load tests/bench/floor
tests_bench_load_SOURCES = tests/bench/load.c tests/bench/load.h tests/bench/load_etcd.c \
	tests/bench/load_nvme.c
tests_bench_load_LDADD = libcommon.a $(BASE_LIBS)
tests_bench_floor_LDADD = libcommon.a $(BASE_LIBS)

man_MANS = cdcd.8 cdcctl.1
make_page = --help | $(AWK) -f $(srcdir)/deploy/man/from-help.awk - $(srcdir)/deploy/man/$@.in >$@
cdcd.8: cdcd$(EXEEXT) deploy/man/cdcd.8.in deploy/man/from-help.awk
	$(AM_V_GEN)./cdcd $(make_page)
cdcctl.1: cdcctl$(EXEEXT) deploy/man/cdcctl.1.in deploy/man/from-help.awk
	$(AM_V_GEN)./cdcctl $(make_page)
CLEANFILES = $(man_MANS) $(EXTRA_PROGRAMS)

examplesdir = $(docdir)/examples
dist_examples_DATA = deploy/cdcd.conf deploy/keepalived/keepalived.conf deploy/grafana/cdcd.json \
	deploy/prometheus/prometheus.yml deploy/prometheus/alerts.yml
nobase_dist_doc_DATA = README.md \
	docs/api.md docs/architecture.md docs/configuration.md docs/conformance.md \
	docs/connecting.md docs/console.md docs/console.png docs/deploy.md docs/drills.md \
	docs/files.md docs/metrics.md docs/operations.md docs/performance.md docs/security.md \
	docs/zoning.md

systemdunitdir = $(prefix)/lib/systemd/system
sysusersdir = $(prefix)/lib/sysusers.d
completiondir = $(datadir)/bash-completion/completions
dist_completion_DATA = deploy/completion/cdcctl

# The unit is written here, and not by configure, so that it follows "make install prefix=...".
install-data-hook:
	$(MKDIR_P) $(DESTDIR)$(systemdunitdir) $(DESTDIR)$(sysusersdir)
	sed 's|[@]sbindir@|$(sbindir)|' $(srcdir)/deploy/systemd/cdcd.service.in \
		>$(DESTDIR)$(systemdunitdir)/cdcd.service
	chmod 644 $(DESTDIR)$(systemdunitdir)/cdcd.service
	$(INSTALL_DATA) $(srcdir)/deploy/systemd/cdcd.sysusers $(DESTDIR)$(sysusersdir)/cdcd.conf
	ln -sf cdcctl $(DESTDIR)$(completiondir)/cdcd
uninstall-local:
	rm -f $(DESTDIR)$(systemdunitdir)/cdcd.service $(DESTDIR)$(sysusersdir)/cdcd.conf \
		$(DESTDIR)$(completiondir)/cdcd

EXTRA_DIST = api/openapi.json $(console_files) deploy tests/run tests/conftest.py tests/pytest.ini \
	tests/support tests/system tests/interop tests/fuzz tests/bench/run tests/bench/bench.py \
	tests/bench/rig.py
dist-hook:
	find $(distdir) -name __pycache__ -prune -exec rm -rf {} +

man_MANS = cdcd.8 cdcctl.1
make_page = --help | $(AWK) -f $(srcdir)/deploy/man/from-help.awk - $(srcdir)/deploy/man/$@.in >$@
cdcd.8: cdcd$(EXEEXT) deploy/man/cdcd.8.in deploy/man/from-help.awk
	$(AM_V_GEN)./cdcd $(make_page)
cdcctl.1: cdcctl/cdcctl$(EXEEXT) deploy/man/cdcctl.1.in deploy/man/from-help.awk
	$(AM_V_GEN)cdcctl/cdcctl $(make_page)
CLEANFILES += $(man_MANS)

examplesdir = $(docdir)/examples
dist_examples_DATA = deploy/cdcd.conf deploy/keepalived/keepalived.conf deploy/grafana/cdcd.json \
	deploy/prometheus/prometheus.yml deploy/prometheus/alerts.yml

systemdunitdir = $(prefix)/lib/systemd/system
sysusersdir = $(prefix)/lib/sysusers.d
completiondir = $(datadir)/bash-completion/completions
dist_completion_DATA = deploy/completion/cdcctl

units = cdcd.service cdcd-backup.service cdcd-backup.timer
agent_units = cdcd-agent.service cdcd-agent-hold@.service cdcd-agent-restore@.service
nvmet_wants = $(DESTDIR)$(systemdunitdir)/nvmet.service.wants
# The units are written here, and not by configure, so that they follow "make install prefix=...".
install-data-hook:
	$(MKDIR_P) $(nvmet_wants) $(DESTDIR)$(sysusersdir)
	for unit in $(units) $(agent_units); do \
		sed -e 's|[@]sbindir@|$(sbindir)|; s|[@]bindir@|$(bindir)|' \
			-e '/^[@]agent_sandbox@/{r $(srcdir)/deploy/systemd/agent-sandbox.conf' -e 'd;}' \
			$(srcdir)/deploy/systemd/$$unit.in >$(DESTDIR)$(systemdunitdir)/$$unit || exit; \
	done
	for unit in $(units); do \
		sed -f $(srcdir)/deploy/systemd/instance.sed $(DESTDIR)$(systemdunitdir)/$$unit \
			>$(DESTDIR)$(systemdunitdir)/$${unit%.*}@.$${unit#*.} || exit; \
	done
	chmod 644 $(DESTDIR)$(systemdunitdir)/cdcd*
	ln -sf ../cdcd-agent-restore@.service $(nvmet_wants)/cdcd-agent-restore@nvmet.service
	$(INSTALL_DATA) $(srcdir)/deploy/systemd/cdcd.sysusers $(DESTDIR)$(sysusersdir)/cdcd.conf
	ln -sf cdcctl $(DESTDIR)$(completiondir)/cdcd
uninstall-local:
	for unit in $(units) $(agent_units); do \
		rm -f $(DESTDIR)$(systemdunitdir)/$$unit \
			$(DESTDIR)$(systemdunitdir)/$${unit%.*}@.$${unit#*.}; \
	done
	rm -f $(DESTDIR)$(sysusersdir)/cdcd.conf $(DESTDIR)$(completiondir)/cdcd \
		$(nvmet_wants)/cdcd-agent-restore@nvmet.service

include deploy/drills/local.mk

EXTRA_DIST += deploy

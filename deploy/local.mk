man_MANS = cdcd.8 cdcctl.1
make_page = --help | $(AWK) -f $(srcdir)/deploy/man/from-help.awk - $(srcdir)/deploy/man/$@.in >$@
cdcd.8: cdcd$(EXEEXT) deploy/man/cdcd.8.in deploy/man/from-help.awk
	$(AM_V_GEN)./cdcd $(make_page)
cdcctl.1: cdcctl$(EXEEXT) deploy/man/cdcctl.1.in deploy/man/from-help.awk
	$(AM_V_GEN)./cdcctl $(make_page)
CLEANFILES += $(man_MANS)

examplesdir = $(docdir)/examples
dist_examples_DATA = deploy/cdcd.conf deploy/keepalived/keepalived.conf deploy/grafana/cdcd.json \
	deploy/prometheus/prometheus.yml deploy/prometheus/alerts.yml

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

EXTRA_PROGRAMS += deploy/drills/cdcd-without
deploy_drills_cdcd_without_SOURCES = server/main.c deploy/drills/without.c
deploy_drills_cdcd_without_LDADD = $(daemon_libraries)
deploy_drills_cdcd_without_LDFLAGS = $(AM_LDFLAGS) \
	-Wl,--wrap=fdatasync,--wrap=snapshot_is_sound,--wrap=storage_is_stalled \
	-Wl,--wrap=split_brain_listen,--wrap=split_brain_check_caller

EXTRA_DIST += deploy

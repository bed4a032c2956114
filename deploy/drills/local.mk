EXTRA_PROGRAMS += deploy/drills/cdcd-without
deploy_drills_cdcd_without_SOURCES = server/main.c deploy/drills/without.c
deploy_drills_cdcd_without_LDADD = $(daemon_libraries)
deploy_drills_cdcd_without_LDFLAGS = $(AM_LDFLAGS) \
	-Wl,--wrap=fdatasync,--wrap=snapshot_is_sound,--wrap=storage_is_stalled \
	-Wl,--wrap=split_brain_listen,--wrap=split_brain_check_caller

EXTRA_PROGRAMS += deploy/drills/fabric/probe
deploy_drills_fabric_probe_SOURCES = deploy/drills/fabric/probe.c

libdaemon_a_SOURCES += \
	%D%/datadir.c %D%/datadir.h \
	%D%/log_files.c %D%/log_files.h \
	%D%/manifest.c %D%/manifest.h \
	%D%/raft_log.c %D%/raft_log.h \
	%D%/segment.c %D%/segment.h \
	%D%/snapshot_file.c %D%/snapshot_file.h \
	%D%/spare.c %D%/spare.h

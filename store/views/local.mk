libdaemon_a_SOURCES += \
	%D%/active_zones.c %D%/active_zones.h \
	%D%/affected.c %D%/affected.h \
	%D%/closings.c %D%/closings.h \
	%D%/difference.c %D%/difference.h \
	%D%/grants.c %D%/grants.h \
	%D%/hosts.c %D%/hosts.h \
	%D%/impact.c %D%/impact.h \
	%D%/last_path.c %D%/last_path.h \
	%D%/new_paths.c %D%/new_paths.h \
	%D%/page.c %D%/page.h \
	%D%/preview.c %D%/preview.h \
	%D%/stamps.c %D%/stamps.h \
	%D%/view.c %D%/view.h \
	%D%/withheld.c %D%/withheld.h

libdaemon_a_SOURCES += \
	%D%/active_zones.c %D%/active_zones.h \
	%D%/affected.c %D%/affected.h \
	%D%/difference.c %D%/difference.h \
	%D%/hosts.c %D%/hosts.h \
	%D%/impact.c %D%/impact.h \
	%D%/last_path.c %D%/last_path.h \
	%D%/page.c %D%/page.h \
	%D%/preview.c %D%/preview.h \
	%D%/stamps.c %D%/stamps.h \
	%D%/view.c %D%/view.h

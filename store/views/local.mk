libdaemon_a_SOURCES += \
	%D%/active_zones.c %D%/active_zones.h \
	%D%/impact.c %D%/impact.h \
	%D%/page.c %D%/page.h \
	%D%/preview.c %D%/preview.h \
	%D%/stamps.c %D%/stamps.h \
	%D%/view.c %D%/view.h

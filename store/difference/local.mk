libdaemon_a_SOURCES += \
	%D%/affected.c %D%/affected.h \
	%D%/aftermath.c %D%/aftermath.h \
	%D%/candidates.c %D%/candidates.h \
	%D%/closings.c %D%/closings.h \
	%D%/difference.c %D%/difference.h \
	%D%/last_path.c %D%/last_path.h \
	%D%/new_paths.c %D%/new_paths.h \
	%D%/preview.c %D%/preview.h \
	%D%/setting_warnings.c %D%/setting_warnings.h

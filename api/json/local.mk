libdaemon_a_SOURCES += \
	%D%/ddc_json.c %D%/ddc_json.h \
	%D%/entry_json.c %D%/entry_json.h \
	%D%/zone_json.c %D%/zone_json.h

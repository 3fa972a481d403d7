# The product, built for 32-bit ARM, on QEMU's eMMC through the real Linux driver.
SUITES += emmc
EMMC_DEBIAN := $(BUILD)/emmc/debian
EMMC_ARM := $(BUILD)/emmc/arm
EMMC_LIBS := $(EMMC_DEBIAN)/target/usr/lib/arm-linux-gnueabihf

$(EMMC_DEBIAN)/fetched: test/emmc/fetch.sh test/debian.sh
	test/emmc/fetch.sh $(@D)
	touch $@

.PHONY: test-emmc emmc-arm
emmc-arm: $(EMMC_DEBIAN)/fetched
	+@$(FRESH_MAKE) BUILD=$(EMMC_ARM) CC=arm-linux-gnueabihf-gcc AR=arm-linux-gnueabihf-ar \
		URING=1 PMEM=0 WERROR=-Werror CFLAGS=-O2 \
		CPPFLAGS="-isystem $(EMMC_DEBIAN)/target/usr/include" LDFLAGS="-s -L$(EMMC_LIBS)" \
		$(addprefix $(EMMC_ARM)/,libonewrite.so onewrite test/blockdev/contract test/blockdev/probe)

test-emmc:
	@scripts/install-packages scripts/packages test/emmc/packages
	+@$(FRESH_MAKE) $(BUILD)/libonewrite.so $(BUILD)/onewrite emmc-arm
	@test/emmc/run.sh $(BUILD) $(EMMC_DEBIAN) $(EMMC_ARM)

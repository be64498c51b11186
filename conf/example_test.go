package conf_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/nfslogd/nfslogd/conf"
)

func Example() {
	config, err := conf.Load("testdata/sample")
	if err != nil {
		log.Fatal(err)
	}
	for _, share := range config.Shares {
		tag := config.Tag(share.Tag)
		fmt.Println(share.Path, "is logged to", strings.TrimPrefix(tag.Log, config.Root))
	}
	// Output:
	// /export/eng is logged to /export/eng/logs/nfslog
	// /export/café menu is logged to /export/corp/logging/logs/nfslog
}

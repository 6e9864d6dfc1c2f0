// Caches a page that is built from a price, then changes the price.
package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"os"
	"time"

	pb "depcache/gen/depcache/v1"
)

func main() {
	if err := run(cmp.Or(os.Getenv("DEPCACHE_SERVER"), "127.0.0.1:50051")); err != nil {
		log.Fatal(err)
	}
}

func run(address string) error {
	conn, err := dial(address)
	if err != nil {
		return err
	}
	defer conn.Close()
	cache := pb.NewCacheServiceClient(conn)
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()

	var database string
	loadPrice := func() (*pb.SetRequest, error) {
		fmt.Println("loading the price")
		return &pb.SetRequest{Value: []byte(database), Tags: []string{"supplier:7"}}, nil
	}
	renderPage := func() (*pb.SetRequest, error) {
		fmt.Println("rendering the page")
		price, err := getOrLoad(ctx, cache, "price:bolts", loadPrice)
		if err != nil {
			return nil, err
		}
		return &pb.SetRequest{
			Value:     fmt.Appendf(nil, "Bolts cost %s", price.value),
			DependsOn: []*pb.Dependency{{Key: "price:bolts", Version: price.version}},
		}, nil
	}

	for _, price := range []string{"42", "45"} {
		// A writer commits first and invalidates second.
		database = price
		if _, err := cache.InvalidateTag(ctx, &pb.InvalidateTagRequest{Tags: []string{"supplier:7"}}); err != nil {
			return err
		}
		for range 2 {
			page, err := getOrLoad(ctx, cache, "page:bolts", renderPage)
			if err != nil {
				return err
			}
			fmt.Printf("%s\n", page.value)
		}
	}
	return nil
}

// Example caches a page that is built from a price, and then changes the price.
// It uses the server at $DEPCACHE_SERVER, or else at 127.0.0.1:50051.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"depcache"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	cache, err := depcache.New(depcache.Config{Address: os.Getenv("DEPCACHE_SERVER")})
	if err != nil {
		return err
	}
	defer cache.Close()
	prices := depcache.NewTyped(cache, depcache.JSON[int]())
	pages := depcache.NewTyped(cache, depcache.String())

	var database int
	loadPrice := func(context.Context) (int, error) {
		fmt.Println("loading the price")
		return database, nil
	}
	renderPage := func(ctx context.Context) (string, error) {
		fmt.Println("rendering the page")
		// Reading with the loader's context makes the page depend on the price.
		price, err := prices.GetOrCompute(ctx, "price:bolts", loadPrice, depcache.Tags("supplier:7"))
		return fmt.Sprint("Bolts cost ", price), err
	}

	for _, price := range []int{42, 45} {
		// A writer commits first and invalidates second.
		database = price
		if _, err := cache.InvalidateTag(ctx, "supplier:7"); err != nil {
			return err
		}
		for range 2 {
			page, err := pages.GetOrCompute(ctx, "page:bolts", renderPage)
			if err != nil {
				return err
			}
			fmt.Println(page)
		}
	}
	return nil
}

package main

import (
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
)

// result holds all the rounds of one server.
type result struct {
	name   string
	rounds []round
}

// figure is a row of the table: one quantile of values pooled over the rounds.
type figure struct {
	name     string
	decimals int
	quantile float64
	values   func(round) []float64
}

func printResults(out io.Writer, results []result) error {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	for _, r := range results {
		fmt.Fprint(table, "\t", r.name)
	}
	fmt.Fprintln(table)
	for _, f := range []figure{
		{"replies per CPU-second", 0, 0.5, func(r round) []float64 { return []float64{r.perCPUSecond} }},
		{"replies per second", 0, 0.5, func(r round) []float64 { return []float64{r.perSecond} }},
		{"stamp error under load, µs", 1, 0.5, func(r round) []float64 { return r.loaded.basic }},
		{"  99th percentile", 1, 0.99, func(r round) []float64 { return r.loaded.basic }},
		{"  interleaved", 1, 0.5, func(r round) []float64 { return r.loaded.interleaved }},
		{"stamp error when idle, µs", 1, 0.5, func(r round) []float64 { return r.idle.basic }},
		{"  interleaved", 1, 0.5, func(r round) []float64 { return r.idle.interleaved }},
		{"peak memory, MiB", 1, 1, func(r round) []float64 { return []float64{float64(r.peak)} }},
	} {
		fmt.Fprint(table, f.name)
		for _, r := range results {
			fmt.Fprint(table, "\t", f.of(r.rounds))
		}
		fmt.Fprintln(table)
	}
	if len(results) == 2 {
		// Rounds that were taken together met the same noise.
		ratios := make([]float64, len(results[0].rounds))
		for i := range ratios {
			ratios[i] = results[0].rounds[i].perCPUSecond / results[1].rounds[i].perCPUSecond
		}
		fmt.Fprintf(table, "\n%s gives %.2f times %s's replies per CPU-second (rounds: %.2f to %.2f)\n",
			results[0].name, quantile(ratios, 0.5), results[1].name, slices.Min(ratios), slices.Max(ratios))
	}
	return table.Flush()
}

func (f figure) of(rounds []round) string {
	var values []float64
	for _, r := range rounds {
		values = append(values, f.values(r)...)
	}
	if len(values) == 0 {
		return "-"
	}
	return fmt.Sprintf("%.*f", f.decimals, quantile(values, f.quantile))
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[min(int(q*float64(len(values))), len(values)-1)]
}

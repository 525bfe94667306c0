package main

import "github.com/grafana/grafana-foundation-sdk/go/common"

func memberVerdicts() choices {
	return choices{
		{"averaged", "green"}, {"reference", "dark-green"}, {"seconding", "green"}, {"following", "blue"}, {"newcomer", "blue"},
		{"outlier", "orange"}, {"erratic", "orange"}, {"falseticker", "dark-red"}, {"slow", "yellow"}, {"silent", "purple"}, {"undecided", "red"},
	}
}

func outcomes() choices {
	return choices{
		{"agreed", "green"}, {"utc", "dark-green"}, {"alone", "purple"}, {"no_majority", "red"}, {"utc_disputed", "red"}, {"utc_awaited", "yellow"},
	}
}

func groupRow() row {
	const byMember, byPair, noBerkeley, noRBS = "{{member}}", "{{instance}} to {{member}}", "No group uses Berkeley", "No group uses RBS"
	other := choice{"other", "gray"}
	// Every member repeats its leader's account, so one line for each name is enough.
	once := func(expression string) string { return "max by (member) (" + expression + ")" }
	verdict := memberVerdicts().numbered(func(name string) string { return chosen("timed_group_member_verdict_info", `verdict="`+name+`"`) })
	outcome := outcomes().numbered(func(name string) string { return chosen("timed_group_outcome", `outcome="`+name+`"`) })
	return row{"Group", []panel{
		timeline("Member verdict", "What the last round made of each member. Green ones give the time; timeq group says why the others do not.",
			half, memberVerdicts().mappings(other), over(once(verdict), byMember)).NoValue(noBerkeley),
		timeline("Round outcome", "What the last round came to, as each daemon heard it. Only the green ones correct anybody, and only utc is real time.",
			half, outcomes().mappings(other), over("max by (instance) ("+outcome+")", byInstance)).NoValue(noBerkeley),
		graph("Member offset", "The group's time minus each member's clock, just before it was corrected.",
			seconds, third, over(once(chosen("timed_group_member_offset_seconds")), byMember)).NoValue(noBerkeley),
		graph("Leader", "How many daemons take each member for the leader. Two lines at once are a partition, or two groups.",
			number, third, over("count by (member) ("+chosen("timed_group_leader_info")+")", byMember)).
			Min(0).Decimals(0).LineInterpolation(common.LineInterpolationStepAfter).NoValue(noBerkeley),
		graph("Members", "The members that each daemon knows to be alive, and those that it is looking for.", number, third,
			over(chosen("timed_group_members"), byInstance), over(chosen("timed_group_missing_members"), byInstance+" missing")).
			Min(0).Decimals(0).LineInterpolation(common.LineInterpolationStepAfter).NoValue("No daemon is in a group"),
		graph("Offset by beacons", "Each member's clock minus the daemon's. In a large group, pick one instance.",
			seconds, half, over(chosen("timed_group_rbs_offset_seconds"), byPair)).NoValue(noRBS),
		graph("Uncertainty by beacons", "The uncertainty of a timestamp converted between the two now.",
			seconds, half, over(chosen("timed_group_rbs_uncertainty_seconds"), byPair)).Min(0).NoValue(noRBS),
	}}
}

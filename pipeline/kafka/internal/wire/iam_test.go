package wire

import "testing"

func TestRegionInABrokersName(t *testing.T) {
	for broker, want := range map[string]string{
		"b-1.ads.abc123.c2.kafka.us-east-2.amazonaws.com:9098":         "us-east-2",
		"boot-abc123.c1.kafka-serverless.eu-west-1.amazonaws.com:9098": "eu-west-1",
		"b-2.ads.abc123.c3.kafka.cn-north-1.amazonaws.com.cn:9098":     "cn-north-1",
		"broker.kafka.internal.example:9098":                           "",
	} {
		if got := regionOf(broker); got != want {
			t.Errorf("%s lies in %q, want %q", broker, got, want)
		}
	}
}

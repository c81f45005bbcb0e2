<?xml version="1.0" encoding="utf-8"?>
<salt-grain>
 <name>OptiClear</name>
 <version>0.2.0</version>
 <api-version>0.28</api-version>
 <title>Design rule legalization for inverse-designed photonics</title>
 <doc>Makes free-form photonic layouts pass a foundry's design rules, changing only what the rules demand. Adds Tools &gt; OptiClear &gt; Legalize Region and Check. On first use it offers to set up its backend, for which it needs Python 3.10 or later.</doc>
 <doc-url>docs/guide.md</doc-url>
 <license>MIT</license>
 <author>The OptiClear contributors</author>
</salt-grain>

# Data sets for `cargo xtask corpus`; docs/contributing/development.md describes the keys.
#
# The URLs are as other projects cite them and have not been tried. Every checksum is copied from
# the GitHub repository named above it. A set for which none was found has none.
# The data belongs to its authors: use it for measuring, and keep it out of releases.

# The archive sums of the next five sets are from pfalcon/canterbury-corpus. The file sums were
# computed from its copies at commit c380ef9dc1dc62691757fdfeebdc2f85710e1e46.
- name: canterbury
  about: The Canterbury corpus, by Ross Arnold and Tim Bell
  bytes: 2810784
  downloads:
    - url: http://corpus.canterbury.ac.nz/resources/cantrbry.tar.gz
      checksum: sha1:140c8c138a5b45a7745f26d5b200769bab33563b
  files:
    alice29.txt: sha256:7467306ee0feed4971260f3c87421154a05be571d944e9cb021a5713700c38f0
    asyoulik.txt: sha256:eaa3526fe53859f34ecdf255712f9ecf0b2c903451d4755b2edaa2e2599cb0fc
    cp.html: sha256:e0cd21cef5b6c4069461e949be100080c3ce887de6f1dd8626c480528efaaf61
    fields.c: sha256:85d73e354cc50cec76cb5a50537cf8dc035f8cbb8480f9e1cbe2f7d6c23393c7
    grammar.lsp: sha256:1b0805dfc0ae706b35aac2bb4e15f02485efd24dda5dbd29de7b2f84d1a88c15
    kennedy.xls: sha256:9af47239ca29dfe20e633f80bbbb9a4cc9783d0803d7b2b5626f42e4c3790420
    lcet10.txt: sha256:5314ba1dbb03f471df88bec6cd120a938ef60d0fd3511c5c1dce61bf7463245f
    plrabn12.txt: sha256:07e2e0b461af78c7c647cb53dab39de560198e16f799b4516eccf0fbd69f764c
    ptt5: sha256:0ec3a75089bb52342813496b17e51377bc9eba3cb519a444d67025354841d650
    sum: sha256:ee5733cd76ecc2f9d8ff156adc3c02a7a851051dcf43a2d56ff4ee4ff606bdb3
    xargs.1: sha256:c58aeb5d2d1e12751d47e7412b45784405fc30a5671b03d480fa05776e183619

- name: canterbury-large
  about: A genome, the Bible and the CIA World Factbook
  bytes: 11159482
  downloads:
    - url: http://corpus.canterbury.ac.nz/resources/large.tar.gz
      checksum: sha1:1152f1f4825ca2bd8dc81e602d4b3c9ab1b4e505

- name: canterbury-artificial
  about: Four files that provoke worst cases
  bytes: 300001
  downloads:
    - url: http://corpus.canterbury.ac.nz/resources/artificl.tar.gz
      checksum: sha1:e0d9eb673c82f912e44bc31ebfe16a6ad69033c2

- name: canterbury-misc
  about: A million digits of pi
  bytes: 1000000
  downloads:
    - url: http://corpus.canterbury.ac.nz/resources/misc.tar.gz
      checksum: sha1:52e04e80e82a22ba9395105c3889e39d6cb7a5b2

- name: calgary
  about: The 18-file Calgary corpus, by Ian Witten, Tim Bell and John Cleary
  bytes: 3251493
  downloads:
    - url: http://corpus.canterbury.ac.nz/resources/calgary.tar.gz
      checksum: sha1:7155cb08c6b24d951ae374ddf83e5ec9792666fb
  files:
    bib: sha256:0f1a13936e358191533aca4a32ff42906d1b7f641f3afb0a90458b2410419fcf
    book1: sha256:9ffa47cd93bccd732f20e0c304203cfbc1b8a91bedac536e2d8f6051003d9951
    book2: sha256:c8538730cf2ce6a243acf3eb299c43d619b5c695d892f4884df796c13081fdf8
    geo: sha256:913ff6f45610599020c02f543a0d5a1f46cf772412e25a568b683d23db8c447d
    news: sha256:7f0482f9774681429eb7021050c17966f6acf19450e170de6611e1ed953d42e8
    obj1: sha256:8c06109caffd7e794516e4ed10095b0238ea8df63ed66840907cd4dd23e2cf72
    obj2: sha256:8b3e7f028bfefaebdd48a791060a1ab11d1ffd9bf27e0d63b15e58dda0deb984
    paper1: sha256:8d9c42d9fa58b5bce1a8b5fae3cc27c9eb7cc7a032bc12a633d44e816497e143
    paper2: sha256:dc4b9cf68094c632a920f4e76d0a0a8b9617b624c36928ca46a5d29798c5bbbe
    paper3: sha256:c3e1ba94849992147cf68531311cf6512c9032b88f548d3e2d62cb659aef19d8
    paper4: sha256:aeecc3ff5b2e497e35fbd2d2190627fff4818dabf7aee9734ac090c21b04739b
    paper5: sha256:7a4b1ee6aa419ca362a9bbae383287fe8fee4324c9d6aefa7e94b6d845452ee8
    paper6: sha256:8f38dd101a4e0c0e4acefec93d5da8198db593557e9e0019140e2dff24b1b080
    pic: sha256:0ec3a75089bb52342813496b17e51377bc9eba3cb519a444d67025354841d650
    progc: sha256:151377a9d6aa9b7e872000269707a15e2b038c826340628e6f4d8b4db9ec3c19
    progl: sha256:9388db0cfb71ffbe5687d381819a5ff69cdd992d6931e0cf81a310a1caed0ba0
    progp: sha256:d0cd70ab5f7381a8584b25fa73b3608571a17ee1042cc5c546f63b904614d1bc
    trans: sha256:117a00c6af3e1c57f20013a8f1b468158f70634f685a348bedb7e4069cdd576a

# Sums from cloudspaces/BenchBox, which quotes Matt Mahoney's page on this corpus.
- name: silesia
  about: The Silesia corpus, twelve large files of mixed kinds
  bytes: 211938580
  downloads:
    - url: https://sun.aei.polsl.pl/~sdeor/corpus/silesia.zip
  files:
    dickens: md5:88334708559f6db57d79096bc0aca07e
    mozilla: md5:c7789a2097f1ff944b0c737430a339b3
    mr: md5:38e623e3093b7bf2003ca4b1bbc19927
    nci: md5:31f85bc8706f3c921104e7c169e2e2e1
    ooffice: md5:573c4ae915e36631d8f2dcffb9b9b66d
    osdb: md5:e734b0c48e6a982adfb5802da3032ecd
    reymont: md5:d8f54d78105079775f32d76dc55fc671
    samba: md5:154eaea7ea70e89f6339ff0abf4112ca
    sao: md5:79e95a22e18cd82b7e42bf91b380d30b
    webster: md5:474931ad907ac27bf962c75ded46c069
    x-ray: md5:9baec32ad14ec3eff487d254382cb91c
    xml: md5:9b09c0c80104adb8aae910b7d7db003e

# The sums of the next three sets are from dmlc/gluon-nlp.
- name: enwik8
  about: The first 10^8 bytes of an English Wikipedia dump
  bytes: 100000000
  downloads:
    - url: http://mattmahoney.net/dc/enwik8.zip
  files:
    enwik8: sha1:57b8363b814821dc9d47aa4d41f58733519076b2

- name: enwik9
  about: The first 10^9 bytes of the same dump
  bytes: 1000000000
  downloads:
    - url: http://mattmahoney.net/dc/enwik9.zip
  files:
    enwik9: sha1:2996e86fb978f93cca8f566cc56998923e7fe581

- name: text8
  about: Wikipedia text without markup
  bytes: 100000000
  downloads:
    - url: http://mattmahoney.net/dc/text8.zip
  files:
    text8: sha1:0dc3edebc970dcc96137e7deda4d9995af9d93de

- name: pizzachili-sources
  about: Source code from the Pizza&Chili text collection
  downloads:
    - url: http://pizzachili.dcc.uchile.cl/texts/code/sources.100MB.gz

- name: pizzachili-einstein
  about: Revisions of one article, from the Pizza&Chili repetitive collection
  downloads:
    - url: http://pizzachili.dcc.uchile.cl/repcorpus/real/einstein.en.txt.gz

- name: loghub
  about: Loghub-2.0 system logs; the inner zip files stay packed
  terms: for research use
  downloads:
    - url: https://zenodo.org/api/records/8275861/files-archive
      file: loghub.zip

- name: nasa-http
  about: Two months of NASA web server logs
  downloads:
    - url: ftp://ita.ee.lbl.gov/traces/NASA_access_log_Jul95.gz
    - url: ftp://ita.ee.lbl.gov/traces/NASA_access_log_Aug95.gz

- name: govdocs1
  about: The first folder of Govdocs1, documents in many formats
  downloads:
    - url: https://digitalcorpora.s3.amazonaws.com/corpora/files/govdocs1/zipfiles/000.zip
